// Shows a price: the number with its bound, the method, the Greeks, the details and the warnings.

import { byId, html, prose } from "./dom.js";
import { bounded, plusMinus, short, title, words } from "./format.js";

const GREEK_UNITS = { theta: "a year", vega: "per 1.00", rho: "per 1.00", dividend_rho: "per 1.00" };

/** Show an answer, or with none, a dash: a price must never stand beside terms that it does not belong to. */
export function showAnswer(answer) {
  const [price, bound] = answer ? bounded(answer.price, answer.error) : ["–"];
  byId("price").textContent = price;
  byId("error").textContent = answer ? plusMinus(bound) : "";
  byId("method").textContent = answer ? describeMethod(answer) : "There is no price for this request.";
  const verdict = byId("verdict");
  verdict.hidden = !answer;
  verdict.classList.toggle("short", !answer?.converged);
  verdict.textContent = answer ? `${answer.converged ? "within" : "outside"} tolerance ${short(answer.tolerance, 3)}` : "";
  const greeks = Object.entries(answer?.greeks ?? {});
  byId("greeks").replaceChildren(...greeks.map(([name, value]) => greekTile(name, value, answer.greek_errors[name])));
  const details = Object.entries(answer?.details ?? {}).filter(([, value]) => typeof value === "number");
  byId("details").replaceChildren(...details.map(([name, value]) => tile(title(name), [short(value, 7)])));
  byId("warnings").replaceChildren(
    ...(answer?.warnings ?? []).map(({ code, message }) => html("li", {}, html("strong", {}, title(code)), prose(`: ${message}`))),
  );
}

function describeMethod({ method: { type, engine, ...options }, error_kind: kind, elapsed_ms: elapsed }) {
  const settings = Object.entries(options).map(
    ([name, value]) => `${words(name)} ${typeof value === "number" ? short(value, 9) : words(value)}`,
  );
  return [title(type), settings.join(", "), `${kind} error`, `${short(elapsed, 3)} ms`].filter(Boolean).join(" · ");
}

function greekTile(name, value, error) {
  const label = [title(name), GREEK_UNITS[name] && html("small", {}, ` ${GREEK_UNITS[name]}`)];
  if (value === null) return tile(label, ["–", "see the warning"]);
  const errors = [error].flat(2);
  const cells = [value].flat(2).map((part, index) => bounded(part, errors[index], Array.isArray(value) ? 4 : 6));
  const width = Math.max(...cells.map(([text]) => text.length));
  const columns = value[0]?.length ?? 1;
  const text = cells.map(([cell], index) => (index % columns ? "  " : index ? "\n" : "") + cell.padStart(width)).join("");
  return tile(label, [text, plusMinus(Math.max(...cells.map(([, bound]) => bound)))], Array.isArray(value));
}

const tile = (label, lines, isWide = false) =>
  html("div", { class: isWide && "wide" }, html("dt", {}, label), lines.map((line) => html("dd", {}, line)));
