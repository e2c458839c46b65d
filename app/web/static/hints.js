// What the schema cannot say about the form: which fields matter most, their units, and sensible starting values.

/** Optional fields that are shown from the start. The others wait under "More", unless they have a value. */
export const PROMINENT = new Set([
  "exercise", "lower", "upper", "monitoring", "average", "extreme", "weights", "face", "dividend_yield", "credit",
  "steps", "time_steps", "space_steps", "points", "paths", "tree", "scheme", "formula", "tolerance",
]);

export const UNITS = {
  expiry: "years or date", maturity: "years or date", rate: "0.05 or 5%", volatility: "0.2 or 20%",
  tolerance: "price units", time_limit: "seconds", jump_intensity: "a year", window: "years", coupon_frequency: "a year",
  monitoring: "or “52 dates”", fixings: "or “continuous”", exercise_times: "“4 dates”",
};

export const PLACEHOLDERS = {
  tolerance: "automatic", steps: "to tolerance", time_steps: "to tolerance", space_steps: "to tolerance",
  points: "to tolerance", paths: "to tolerance", lower: "none", upper: "none", extreme: "the spot", weights: "equal",
  valuation_date: "YYYY-MM-DD",
};

/** The fields that a model starts with when it is chosen. */
export const STARTERS = {
  black_scholes: { volatility: 0.2 },
  merton: { volatility: 0.2, jump_intensity: 0.5, jump_mean: -0.1, jump_volatility: 0.15 },
  cev: { volatility: 0.2, beta: 0.5 },
  local_volatility: { times: [0.5, 1], spots: [80, 100, 120], values: [[0.26, 0.2, 0.18], [0.24, 0.2, 0.19]] },
  lognormal_mixture: { weights: [0.7, 0.3], volatilities: [0.15, 0.35] },
  heston: { v0: 0.04, kappa: 1.5, theta: 0.04, sigma: 0.5, rho: -0.7 },
  spread: { spread: 0.02 },
  blended: { spread: 0.02 },
  hazard: { hazard_rate: 0.03, recovery: 0.4 },
};

/** Keeps together the fields that one choice brings with it. */
export function followChoice(contract, name) {
  if (name !== "exercise") return;
  if (contract.exercise === "bermudan") contract.exercise_times ??= { count: 4 };
  else contract.exercise_times = contract.exercise_strikes = undefined;
}
