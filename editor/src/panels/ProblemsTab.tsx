import { reveal } from "../state/editing";
import { useEditor } from "../state/store";

export function ProblemsTab() {
  const check = useEditor((state) => state.check);
  const empty = useEditor((state) => !state.sheet.nodes.length);
  const next = check.counters.length
    ? "Click a wire to see its signal, or Run for the error rate."
    : "For an error rate, end the link in a BerCounter that is given the bits sent and received.";
  return (
    <div className="words">
      {!check.faults.length && (
        <p className="hint">{empty ? "The diagram is checked as you draw it." : `No faults. ${next}`}</p>
      )}
      {(["faults", "warnings"] as const).map((kind) =>
        check[kind].map(({ block, message, open }, index) => (
          <button
            key={`${kind} ${index}`}
            className={`message ${open ? "warnings" : kind}`}
            onClick={() => block && reveal(block)}
          >
            {block && <b>{block}</b>}
            {message}
          </button>
        )),
      )}
    </div>
  );
}
