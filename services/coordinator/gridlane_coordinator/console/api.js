// Calls to the coordinator. The token lives in this tab only and travels only in the Authorization header.
"use strict";

const TOKEN_KEY = "gridlane.token";
const TIMEOUT_MS = 60_000;

/** The coordinator answered, and said no. */
class Refusal extends Error {
  constructor(status, document) {
    const problems = (document.problems ?? []).map((p) => `${p.place ? `${p.place}: ` : ""}${p.cause}. ${p.remedy}.`);
    super(problems.join("\n") || document.detail || `The coordinator answered with status ${status}.`);
    this.status = status;
  }
}

const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  set: (value) => sessionStorage.setItem(TOKEN_KEY, value),
  forget: () => sessionStorage.removeItem(TOKEN_KEY),

  /** A fragment never reaches a server or its logs. Taking it out keeps it from being copied with the address. */
  takeFromAddress() {
    const given = location.hash.match(/^#token=(.+)$/);
    if (!given) return;
    token.set(new URLSearchParams(`token=${given[1].replaceAll("+", "%2B")}`).get("token"));
    history.replaceState(null, "", location.pathname);
  },
};

async function call(method, path, body) {
  const secret = token.get();
  if (secret && !/^[ -~]+$/.test(secret)) throw new Refusal(401, {});
  const response = await fetch(`v1/${path}`, {
    method,
    headers: { "Content-Type": "application/json", ...(secret ? { Authorization: `Bearer ${secret}` } : {}) },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (!response.ok) throw new Refusal(response.status, await response.json().catch(() => ({})));
  return response.json();
}
