import { Canvas } from "./canvas/Canvas";
import { Dialogs } from "./panels/Dialogs";
import { Dock } from "./panels/Dock";
import { Inspector } from "./panels/Inspector";
import { Notices } from "./panels/Notices";
import { Palette } from "./panels/Palette";
import { Toolbar } from "./panels/Toolbar";
import { useEditor } from "./state/store";

export function App() {
  const opened = useEditor((state) => state.key !== "");
  return (
    <div className="app">
      <Toolbar />
      <Palette />
      <main>
        {opened ? <Canvas /> : <div className="canvas" />}
        <Notices />
        <Dock />
      </main>
      <Inspector />
      <Dialogs />
    </div>
  );
}
