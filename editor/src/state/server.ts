/** Calls to the server, each with the token. */
import type { News } from "../model/types";
import { get, set } from "./store";

export const TOKEN = new URLSearchParams(location.search).get("token") ?? "";

export class Refusal extends Error {
  constructor(
    message: string,
    readonly status: number,
  ) {
    super(message);
  }
}

export const messageOf = (error: unknown) =>
  error instanceof Refusal ? error.message : "The editor's server does not answer.";

async function post(path: string, body: object, signal?: AbortSignal): Promise<Response> {
  const headers = { "Content-Type": "application/json", Authorization: `token ${TOKEN}` };
  const response = await fetch(`api/${path}`, { method: "POST", headers, body: JSON.stringify(body), signal }).catch(
    (error: unknown) => {
      if (!signal?.aborted) set({ offline: true });
      throw error;
    },
  );
  // A new server on the same port has another token.
  if (get().offline !== (response.status === 403)) set({ offline: response.status === 403 });
  if (response.ok) return response;
  const refusal = (await response.json().catch(() => ({}))) as { error?: string };
  throw new Refusal(refusal.error ?? "The server failed; see the editor's terminal.", response.status);
}

export async function call<Answer = null>(path: string, body: object = {}): Promise<Answer> {
  return (await (await post(path, body)).json()) as Answer;
}

/** What a job tells, as it tells it. */
export async function* follow(name: string, job: object, signal: AbortSignal): AsyncGenerator<News> {
  const reader = (await post(`job?name=${name}`, job, signal)).body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let part; (part = (await reader?.read())?.value) !== undefined;) {
    const lines = (rest + part).split("\n");
    rest = lines.pop() ?? "";
    yield* lines.map((line) => JSON.parse(line) as News);
  }
}
