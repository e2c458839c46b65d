// The two charts of a priced contract: its value against the spot beside its payoff, and its exercise boundary.

import { callForJson } from "./api.js";
import { showChart } from "./chart.js";
import { byId } from "./dom.js";

const INTERVALS = 40;
const isNumber = (value) => typeof value === "number";

/** Price the request at spots from half to one and a half times its own, in one batch, and draw that. */
export async function showProfile(request, answer, signal) {
  const container = byId("profile").querySelector(".chart");
  container.removeAttribute("aria-busy");
  if (!answer) return showChart(container, "There is nothing to draw until there is a price.");
  const spots = [request.market.spot].flat();
  const spot = spots[0];
  const { contract } = request;
  const barriers = [contract.lower, contract.upper].filter(isNumber);
  const even = Array.from({ length: INTERVALS + 1 }, (_, index) => spot * (0.5 + index / INTERVALS));
  // With points on each side of a strike or a barrier, a jump there is drawn upright.
  const edges = [contract.strike, ...barriers].filter((x) => isNumber(x) && x > even[0] && x < even.at(-1));
  const xs = [...even, ...edges.flatMap((x) => [x * (1 - 1e-7), x * (1 + 1e-7)])].sort((a, b) => a - b);
  const requests = xs.map((x) => moved(request, x / spot, Math.max(Math.abs(answer.price) / 500, spot * 1e-6)));
  container.setAttribute("aria-busy", "true");
  try {
    const { results } = await callForJson("v1/batch", { body: { requests, time_limit: 20 }, signal });
    const payoff = (x) => payoffAt(requests[0].contract, spots.map((own) => (own * x) / spot), spot);
    showChart(container, {
      xs,
      lines: [
        { name: "Value today", ys: results.map((result) => result.price ?? null) },
        { name: payoffName(contract), ys: xs.map(payoff) },
      ],
      xLabel: spots.length > 1 ? "first asset's spot (all move in proportion)" : "spot",
      guides: barriers.map((x) => ({ x, name: "barrier" })),
      dot: { x: spot, y: answer.price },
    });
  } catch (failure) {
    if (signal.aborted) return;
    showChart(container, failure.message);
  }
  container.removeAttribute("aria-busy");
}

/** The exercise boundary, if the method gave one. */
export function showBoundary(answer) {
  const { times, spots } = answer?.details.exercise_boundary ?? {};
  const section = byId("boundary");
  section.hidden = !spots?.some(isNumber);
  if (section.hidden) return;
  const points = times.map((time, index) => [time, spots[index]]).sort(([a], [b]) => a - b);
  const lines = [{ name: "Spot at which exercise begins", ys: points.map(([, spot]) => spot) }];
  showChart(section.querySelector(".chart"), { xs: points.map(([time]) => time), lines, xLabel: "years from today" });
}

/** The request at another spot, by the quickest method and only as accurately as a chart can show. */
function moved({ contract, market, model }, ratio, tolerance) {
  const { spot } = market;
  return {
    // These two default to the spot, and do not move with it.
    contract: contract.type === "lookback" ? { extreme: spot, ...contract } : contract,
    model: model.type === "cev" ? { reference_spot: spot, ...model } : model,
    market: { ...market, spot: Array.isArray(spot) ? spot.map((own) => own * ratio) : spot * ratio },
    greeks: [],
    tolerance,
    time_limit: 0.4,
  };
}

function payoffName({ type, knock, strike }) {
  if (type === "asian") return strike === "floating" ? "Payoff if the average is today's spot" : "Payoff on this average";
  if (type === "compound") return "Payoff if every stage expired now";
  return knock === "in" ? "Payoff once knocked in" : "Payoff";
}

/** What the contract would pay if it ended with the stocks at `spots`. */
function payoffAt(contract, spots, today) {
  const { type, right = "call", strike = 0, payoff, cash = 1, extreme } = contract;
  const [spot] = spots;
  const gain = (value, level, side = right) => Math.max(side === "call" ? value - level : level - value, 0);
  if (type === "convertible") return Math.max(contract.conversion_ratio * spot, contract.redemption ?? contract.face ?? 100);
  if (type === "compound") return contract.stages.reduceRight((value, stage) => gain(value, stage.strike, stage.right), spot);
  const isPast = ({ lower, upper, asset = 0 }) =>
    (isNumber(lower) && spots[asset] <= lower) || (isNumber(upper) && spots[asset] >= upper);
  if (contract.knock !== "in" && (contract.barriers ?? [contract]).some(isPast)) return contract.rebate ?? 0;
  if (contract.knock === "out" && contract.knocked) return contract.rebate_at === "expiry" ? (contract.rebate ?? 0) : 0;
  if (strike === "floating") return gain(spot, type === "lookback" ? extreme : today);
  if (type === "lookback") return Math.max(gain(spot, strike), gain(extreme, strike));
  const underlying = type === "multi_asset" ? combined(contract, spots) : spot;
  if (payoff === "cash_or_nothing") return gain(spot, strike) ? cash : 0;
  if (payoff === "asset_or_nothing") return gain(spot, strike) ? spot : 0;
  if (payoff === "forward") return right === "call" ? spot - strike : strike - spot;
  if (payoff === "binary_max") return underlying > strike === (right === "call") ? cash : 0;
  return payoff === "best_of_cash" ? Math.max(underlying, strike) : gain(underlying, strike);
}

function combined({ payoff, weights, strikes }, spots) {
  const sum = (term) => spots.reduce((total, spot, index) => total + term(spot, index), 0);
  const weight = (index) => weights?.[index] ?? 1 / spots.length;
  const excesses = () => spots.map((spot, index) => spot - strikes[index]);
  const formulas = {
    basket: () => sum((spot, index) => weight(index) * spot),
    geometric_basket: () => Math.exp(sum((spot, index) => weight(index) * Math.log(spot))),
    spread: () => spots[0] - spots[1],
    min: () => Math.min(...spots),
    multi_strike: () => Math.max(...excesses()),
    pyramid: () => sum((spot, index) => Math.abs(spot - strikes[index])),
    madonna: () => Math.hypot(...excesses()),
  };
  return formulas[payoff]?.() ?? Math.max(...spots);
}
