// A convergence study of the request in the form: start it, follow it, and show its plot and its tables.

import { call, callForJson, events, Problem } from "./api.js";
import { byId, html } from "./dom.js";
import { bounded, plusMinus, short, title } from "./format.js";

const INVITATION = byId("study-status").textContent;
const doubling = (parameter, from, to, factor = 2) => ({ parameter, from, to, factor });

/** The series worth trying. Those whose work grows with a second dimension stop sooner. */
function candidates({ contract, model }) {
  const isHeavy = ["multi_asset", "asian", "lookback"].includes(contract.type) || model.type === "heston";
  const steps = doubling("steps", 24, isHeavy ? 384 : 3072);
  const onBarrier = { parameter: "steps", from: 20, to: 3000, optimal: true };
  const quadrature =
    contract.type === "multi_asset"
      ? { method: { type: "quadrature" }, sweep: doubling("points", 3, 48) }
      : { method: { type: "quadrature", rule: "simpson" }, sweep: doubling("points", 32, 1024) };
  return [
    { method: { type: "binomial" }, sweep: steps },
    { method: { type: "trinomial" }, sweep: steps },
    ...(contract.type === "barrier"
      ? [{ label: "Counting paths, a layer on the barrier", method: { type: "combinatorial" }, sweep: onBarrier }]
      : []),
    { method: { type: "finite_difference" }, sweep: doubling("time_steps", 16, isHeavy ? 128 : 1024) },
    // Quadrature stands in dates for continuous exercise, and more points do not close that gap.
    ...(contract.exercise === "american" ? [] : [quadrature]),
    { method: { type: "monte_carlo" }, sweep: doubling("paths", 1024, 65536) },
  ].map((series) => ({ label: title(series.method.type), ...series }));
}

/** Submit the study. The service has the last word on what suits: a series that it refuses is dropped. */
async function submit(request) {
  const { contract, market, model } = request;
  const { contracts, limits } = await callForJson("v1/capabilities");
  const offered = contracts.filter((row) => row.contract === contract.type && row.model === model.type);
  const series = candidates(request).filter(({ method }) => offered.some((row) => row.methods.includes(method.type)));
  const times = { time_limit: Math.min(15, limits.time_limit), reference_time_limit: Math.min(3, limits.time_limit) };
  while (series.length) {
    try {
      return await callForJson("v1/jobs/study", { body: { contract, market, model, series, ...times } });
    } catch (failure) {
      const refused = failure.errors?.[0]?.pointer.match(/^\/series\/(\d+)/);
      if (!refused) throw failure;
      series.splice(Number(refused[1]), 1);
    }
  }
  throw new Problem({ detail: "No method with a resolution to vary prices this contract under this model." });
}

export class Study {
  /** `onRefusal` is given the faults that a refusal finds in the request. */
  constructor(onRefusal) {
    this.onRefusal = onRefusal;
    this.run = null;
  }

  /** Start a study of this request, or cancel the one that is running. */
  async toggle(request) {
    if (this.run?.isActive) return this.#cancel();
    this.clear();
    const run = (this.run = { isActive: true, subject: subjectOf(request), started: submit(request) });
    showProgress(null);
    try {
      const route = `v1/jobs/${(await run.started).id}`;
      let job;
      // A stream ends early if the service restarts; the job goes on, so it is followed again.
      while (!job?.finished_at) {
        for await (job of events(`${route}/events`)) if (this.run === run) showProgress(job);
      }
      if (job.problem) throw new Problem(job.problem);
      const files = ["plot.svg", "result.csv"].map(async (name) => (await call(`${route}/${name}`)).blob());
      const [whole, plot, table] = await Promise.all([callForJson(route), ...files]);
      if (this.run === run) showResult(whole, plot, table);
    } catch (failure) {
      if (this.run !== run) return;
      byId("study-status").textContent = INVITATION;
      byId("study-problem").textContent = failure.message;
      if (failure.errors?.length) this.onRefusal(failure.errors);
    }
    run.isActive = false;
    if (this.run === run) showIdle();
  }

  /** Drop the study unless it is of this contract, market and model. */
  keepOnlyFor(request) {
    if (this.run && this.run.subject !== subjectOf(request)) this.clear();
  }

  clear() {
    if (this.run?.isActive) this.#cancel();
    this.run = null;
    for (const link of [byId("study-svg"), byId("study-csv")]) {
      URL.revokeObjectURL(link.href);
      link.hidden = true;
    }
    byId("study-result").replaceChildren();
    byId("study-problem").textContent = "";
    byId("study-status").textContent = INVITATION;
    showIdle();
  }

  #cancel() {
    // Whatever stops this from working is reported by the run itself.
    this.run.started.then(({ id }) => call(`v1/jobs/${id}/cancel`, { body: {} })).catch(() => {});
  }
}

const subjectOf = ({ contract, market, model }) => JSON.stringify([contract, market, model]);

function showIdle() {
  byId("study-progress").hidden = true;
  byId("study-run").textContent = "Run study";
}

function showProgress(job) {
  const { done, total } = job?.progress ?? {};
  const bar = byId("study-progress");
  bar.hidden = false;
  if (done) Object.assign(bar, { max: total, value: done });
  else bar.removeAttribute("value");
  const waiting = job?.status === "running" ? "Finding the reference price…" : "Waiting for a worker…";
  byId("study-status").textContent = job?.finished_at ? "Drawing…" : done ? `${done} of ${total} points` : waiting;
  byId("study-run").textContent = "Cancel";
}

function showResult({ status, progress, result }, plot, csv) {
  const counted = status === "cancelled" ? `Cancelled after ${progress.done} of ${progress.total} points` : `${progress.done} points`;
  byId("study-status").textContent = `${counted}.`;
  if (!result?.reference) return;
  const [reference, bound] = bounded(result.reference.price, result.reference.error);
  byId("study-status").textContent = `${counted}, against ${reference} ${plusMinus(bound)}.`;
  Object.assign(byId("study-svg"), { href: URL.createObjectURL(plot), hidden: false });
  Object.assign(byId("study-csv"), { href: URL.createObjectURL(csv), hidden: false });
  const fixed = (value, decimals) => value?.toFixed(decimals).replace("-", "−") ?? "–";
  const measures = (point) =>
    point?.price == null
      ? [point?.resolution ?? "–", html("td", { colspan: 3 }, point?.problem.detail ?? "not reached")]
      : [point.resolution, fixed(point.price, 7), point.deviation.toExponential(1).replaceAll("-", "−"), fixed(point.elapsed_ms, 2)];
  const finest = ({ points }) => points.findLast((point) => point.price !== null) ?? points.at(-1);
  const summary = result.series.map((one) => [one.label, fixed(one.order, 2), fixed(one.extrapolated, 7), ...measures(finest(one))]);
  const points = result.series.flatMap(({ label, points }) => points.map((point) => [label, ...measures(point)]));
  const columns = ["Price", "Deviation", "Time (ms)"];
  const alt = "Each method's deviation from the reference, against resolution and against time. The table has the numbers.";
  byId("study-result").replaceChildren(
    scrolling("Plot", html("img", { src: byId("study-svg").href, alt })),
    table("Methods", ["Method", "Order", "Extrapolated", "Finest n", ...columns], summary),
    html("details", {}, html("summary", {}, "Every point"), table("Points", ["Method", "n", ...columns], points)),
  );
}

const scrolling = (label, content) => html("div", { class: "scroll", role: "region", "aria-label": label, tabindex: 0 }, content);

function table(label, header, rows) {
  const cell = (content) => (content instanceof Node ? content : html("td", {}, content));
  const head = html("thead", {}, html("tr", {}, header.map((name) => html("th", { scope: "col" }, name))));
  return scrolling(label, html("table", {}, head, html("tbody", {}, rows.map((row) => html("tr", {}, row.map(cell))))));
}
