import type { Result } from "../model/types";
import { reveal } from "../state/editing";
import { findFailures, run } from "../state/jobs";
import { useEditor } from "../state/store";
import { Picture, Status, useOutOfDate } from "./TaskParts";

export function ResultTab() {
  const task = useEditor((state) => state.tasks.result);
  const outOfDate = useOutOfDate("result");
  return (
    <div className="words">
      {!task && (
        <p className="hint">
          <button className="link" onClick={run}>
            Run the link
          </button>{" "}
          to estimate its bit error rate.
        </p>
      )}
      <Status slot="result" />
      {task?.result && <Figures result={task.result} faded={outOfDate} />}
    </div>
  );
}

const Share = ({ of }: { of: number }) => (
  <span className="share">
    <meter value={of} /> {Math.round(100 * of)}%
  </span>
);

function Figures({ result, faded }: { result: Result; faded: boolean }) {
  const [low, high] = result.interval.map((end) => end.toExponential(3));
  return (
    <div className={faded ? "faded" : ""}>
      <p className={`headline ${result.trusted ? "trusted" : "doubted"}`}>BER {result.headline}</p>
      {result.warnings.map((warning) => (
        <p key={warning} className="message warnings">
          {warning}
        </p>
      ))}
      <dl>
        <dt>95% interval</dt>
        <dd>
          {low} to {high}
        </dd>
        {result.decoder.length > 0 && <dt>Decoder</dt>}
        {result.decoder.map((line) => (
          <dd key={line}>{line}</dd>
        ))}
        <dt>Method</dt>
        <dd>
          {result.method}, {result.trials.toLocaleString("en")} trials in {result.seconds.toFixed(2)} s
        </dd>
        {result.causes.length > 0 && <dt>Causes</dt>}
        {result.causes.map(([block, share]) => (
          <dd key={block}>
            <Share of={share} />
            <button className="link" onClick={() => reveal(block)}>
              {block}
            </button>
          </dd>
        ))}
        {result.events.length > 0 && <dt>Error events</dt>}
        {result.events.map(([event, share]) => (
          <dd key={event}>
            <Share of={share} />
            {event}
          </dd>
        ))}
      </dl>
      <button onClick={() => findFailures()}>Show how it fails</button>
    </div>
  );
}

export function FailuresTab() {
  const running = useEditor((state) => state.tasks.failures?.running);
  return (
    <>
      <div className="words">
        <p className="hint">
          Typical errors, however rare: what the decision saw, the data that was sent, and the source to blame.
        </p>
        {!running && <button onClick={() => findFailures()}>Find errors</button>}
        <Status slot="failures" />
      </div>
      <Picture slot="failures" alt="How the link fails" />
    </>
  );
}
