// The console's state, and the loop that keeps it in step with the coordinator.
"use strict";

const PAGE_SIZE = 50;
const POLL_MS = { busy: 400, idle: 2000 };
const STATUSES = {
  queued: ["", "Waiting for a worker."],
  running: ["", "Running."],
  converged: ["good", "The operators agree on the loads. Each operator's own result has its checks."],
  stalled: ["bad", "Not converged: the operators stopped getting closer."],
  out_of_rounds: ["bad", "Not converged: the limit on rounds was reached."],
  cancelled: ["warning", "Cancelled. The charts show the last round, which is not a solution."],
  failed: ["bad", "The run failed."],
};

const state = { presets: [], offset: 0, chosen: null, run: null, timer: null, turn: 0, shown: {} };

const isActive = (run) => ["queued", "running"].includes(run.status);
const runName = (run) => run.label || `Run ${run.id.slice(0, 8)}`;
const statusOf = (run) => STATUSES[run.status] ?? ["", ""];

/** Whether `value` differs from what `part` of the page shows. Leaving the rest alone keeps focus and clicks. */
function isNew(part, value) {
  const [before, now] = [state.shown[part], JSON.stringify(value)];
  state.shown[part] = now;
  return now !== before;
}

function say(id, text) {
  Object.assign(byId(id), { textContent: text, hidden: !text });
}

function showPresets(presets) {
  const [choice, before] = [byId("preset"), byId("preset").value];
  state.presets = presets;
  const options = presets.map(({ name }) => element("option", { value: name }, name));
  choice.replaceChildren(...options, element("option", { value: "" }, "Other, by id"));
  if (presets.some(({ name }) => name === before)) choice.value = before;
  showPreset();
}

function showPreset() {
  const preset = state.presets[byId("preset").selectedIndex];
  for (const label of document.querySelectorAll(".own-case")) {
    label.hidden = Boolean(preset);
    label.control.required = !preset;
  }
  byId("preset-description").textContent = preset?.description ?? "Each operator gets an id when it uploads its case to its own service.";
}

function showRuns({ items, total }) {
  const focused = document.activeElement?.dataset.run;
  const rows = items.map((run) => {
    const open = element("button", { className: "link", onclick: () => choose(run.id) }, runName(run));
    open.dataset.run = run.id;
    const when = new Date(run.created_at).toLocaleString([], { dateStyle: "short", timeStyle: "medium" });
    return element(
      "tr",
      { className: run.id === state.chosen ? "chosen" : "" },
      element("td", {}, open, element("div", { className: "soft" }, `Case ${run.options.case} · ${when}`)),
      element("td", {}, element("span", { className: `tag ${statusOf(run)[0]}` }, run.status.replaceAll("_", " "))),
      element("td", { className: "number" }, String(run.rounds)),
    );
  });
  byId("runs").replaceChildren(...rows);
  [...byId("runs").querySelectorAll("button")].find((button) => button.dataset.run === focused)?.focus();
  const last = state.offset + items.length;
  byId("run-count").textContent = total ? `${state.offset + 1} to ${last} of ${total}` : "None yet";
  byId("newer").hidden = state.offset === 0;
  byId("older").hidden = last >= total;
}

function showRun(run) {
  byId("run").hidden = !run;
  if (!run) return;
  const [level, meaning] = statusOf(run);
  const latest = run.options.case >= 3 && run.history.at(-1);
  const progress = latest
    ? ` Round ${latest.round}: the loads differ by ${formatNumber(latest.primal_residual_mw, 2)} MW.`
    : "";
  const cause = run.error ? ` ${run.error.detail} (${run.error.code})` : "";
  byId("run").dataset.status = run.status;
  byId("run-title").textContent = runName(run);
  byId("run-facts").textContent =
    `Id ${run.id} · Case ${run.options.case} · ${run.options.formulation} · ${formatNumber(run.solve_seconds, 2)} s of solving`;
  Object.assign(byId("run-status"), { className: `banner ${level}`, textContent: meaning + cause + progress });
  byId("cancel").hidden = !isActive(run);
  byId("resume").hidden = !["failed", "cancelled"].includes(run.status);
  byId("charts").hidden = run.history.length === 0;
  if (isNew("stations", run.interface.stations)) {
    const names = run.interface.stations.map((name) => element("option", { value: name }, name));
    byId("station").replaceChildren(element("option", { value: "" }, "All"), ...names);
  }
  if (run.history.length) drawRun(run, byId("station").value);
}

function askForToken() {
  byId("token-hint").textContent = token.get()
    ? "The coordinator refused that token."
    : "The address that gridlane up prints holds it. Otherwise ask whoever runs the coordinator.";
  token.forget();
  say("offline", "");
  byId("desk").hidden = byId("sign-out").hidden = true;
  byId("sign-in").hidden = false;
}

/** The chosen run, fetched again only when its summary has moved. Null if it was deleted. */
async function chosenRun(summaries) {
  const id = state.chosen ?? summaries[0]?.id;
  if (!id) return null;
  const [summary, held] = [summaries.find((run) => run.id === id), state.run];
  if (summary && held?.id === id && held.status === summary.status && held.rounds === summary.rounds) return held;
  return call("GET", `runs/${id}`).catch((error) => (error.status === 404 ? null : Promise.reject(error)));
}

async function refresh() {
  clearTimeout(state.timer);
  const turn = ++state.turn;
  let busy = false;
  try {
    const runs = await call("GET", `runs?limit=${PAGE_SIZE}&offset=${state.offset}`);
    const [presets, run] = await Promise.all([call("GET", "presets?limit=1000"), chosenRun(runs.items)]);
    if (turn !== state.turn) return; // a click has started a newer refresh
    if (state.offset > 0 && runs.items.length === 0) return turnPage(-1);
    Object.assign(state, { run, chosen: run?.id ?? null });
    say("offline", "");
    byId("sign-in").hidden = true;
    byId("desk").hidden = false;
    byId("sign-out").hidden = !token.get();
    if (isNew("presets", presets)) showPresets(presets.items);
    if (isNew("runs", [runs, state.chosen])) showRuns(runs);
    if (isNew("run", run && [run.id, run.status, run.rounds])) showRun(run);
    busy = runs.items.some(isActive) || Boolean(run && isActive(run));
  } catch (error) {
    if (turn !== state.turn) return;
    if ([401, 403].includes(error.status)) return askForToken();
    const cause = error instanceof Refusal ? error.message : "The coordinator does not answer.";
    say("offline", `${cause} This page may be out of date; it keeps trying.`);
  }
  state.timer = setTimeout(refresh, busy && !document.hidden ? POLL_MS.busy : POLL_MS.idle);
}

function choose(id) {
  state.chosen = id;
  refresh();
}

function turnPage(step) {
  state.offset = Math.max(0, state.offset + step * PAGE_SIZE);
  refresh();
}

/** Send what a button asks for, and show the run that it answers with, or why it was refused. */
async function act(button, path, body) {
  button.disabled = true;
  say("refusal", "");
  try {
    choose((await call("POST", path, body)).id);
  } catch (error) {
    say("refusal", error instanceof Refusal ? error.message : "No answer came. Look at the list before you try again.");
  } finally {
    button.disabled = false;
  }
}

byId("start").onsubmit = (event) => {
  event.preventDefault();
  const preset = state.presets[byId("preset").selectedIndex];
  const options = { case: +byId("case").value, formulation: byId("formulation").value, method: byId("method").value };
  for (const input of document.querySelectorAll("[data-option]")) {
    if (input.value !== "") options[input.dataset.option] = input.valueAsNumber;
  }
  const typedId = (field) => byId(field).value.trim().replace(/^id:/, ""); // as `gridlane upload` prints it
  state.offset = 0;
  act(byId("submit"), "runs", {
    tso_case: preset?.tso_case ?? typedId("tso-case"),
    dso_case: preset?.dso_case ?? typedId("dso-case"),
    label: byId("label").value.trim() || preset?.name,
    options,
  });
};
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  token.set(byId("token").value.trim());
  byId("token").value = "";
  refresh();
};
byId("sign-out").onclick = () => {
  token.forget();
  location.reload();
};
for (const action of ["cancel", "resume"]) byId(action).onclick = () => act(byId(action), `runs/${state.run.id}/${action}`);
byId("preset").onchange = showPreset;
byId("station").onchange = () => showRun(state.run);
byId("newer").onclick = () => turnPage(-1);
byId("older").onclick = () => turnPage(1);
onResize(byId("desk"), () => showRun(state.run));

function begin() {
  token.takeFromAddress();
  refresh();
}
addEventListener("hashchange", begin);
begin();
