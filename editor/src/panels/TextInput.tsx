import { type ChangeEvent, type InputHTMLAttributes, type KeyboardEvent, useState } from "react";

interface Props extends Pick<
  InputHTMLAttributes<HTMLElement>,
  "id" | "placeholder" | "list" | "aria-invalid" | "aria-label"
> {
  value: string;
  onCommit: (text: string) => void;
  multiline?: boolean;
}

/** Text that counts once it is entered or left, so that an edit is one step. Escape takes it back. */
export function TextInput({ value, onCommit, multiline, ...rest }: Props) {
  const [typed, setTyped] = useState<string | null>(null);

  function commit() {
    if (typed !== null && typed !== value) onCommit(typed);
    setTyped(null);
  }

  const shared = {
    ...rest,
    value: typed ?? value,
    spellCheck: false,
    onChange: (event: ChangeEvent<HTMLInputElement | HTMLTextAreaElement>) => setTyped(event.target.value),
    onBlur: commit,
    onKeyDown: (event: KeyboardEvent<HTMLElement>) => {
      if (event.key === "Escape") setTyped(null);
      if (event.key === "Enter" && !multiline) event.currentTarget.blur();
    },
  };
  return multiline ? <textarea rows={3} {...shared} /> : <input type="text" autoComplete="off" {...shared} />;
}
