import "@xyflow/react/style.css";
import "./styles/base.css";
import "./styles/canvas.css";
import "./styles/panels.css";

import { ReactFlowProvider } from "@xyflow/react";
import { createRoot } from "react-dom/client";

import { App } from "./App";
import { watchMeaning } from "./state/checking";
import { start } from "./state/files";
import { watchEdits } from "./state/keeping";
import { watchProbe } from "./state/probing";
import { watchKeys } from "./state/shortcuts";

watchMeaning();
watchEdits();
watchProbe();
watchKeys();
void start();

createRoot(document.getElementById("root") as HTMLElement).render(
  <ReactFlowProvider>
    <App />
  </ReactFlowProvider>,
);
