// Numbers and names as people read them, and values as people type them.

const NAMES = {
  multi_asset: "multi-asset", black_scholes: "Black–Scholes", cev: "CEV", crr: "CRR", crr_exact: "CRR exact",
  monte_carlo: "Monte Carlo", crank_nicolson: "Crank–Nicolson", jarrow_rudd: "Jarrow–Rudd", adi: "ADI", lu: "LU",
  leisen_reimer: "Leisen–Reimer", kamrad_ritchken: "Kamrad–Ritchken", turnbull_wakeman: "Turnbull–Wakeman",
  sor: "SOR", psor: "PSOR", lcg: "LCG", true: "yes", false: "no",
};

export const words = (name) => (Object.hasOwn(NAMES, name) ? NAMES[name] : String(name).replaceAll("_", " "));
export const title = (name) => words(name).replace(/^./, (first) => first.toUpperCase());

const minus = (text) => text.replaceAll("-", "−");

/** To this many significant digits, with no trailing zeros. */
export function short(value, digits = 6) {
  const [size, rounded] = [Math.abs(value), Number(value.toPrecision(digits))];
  const isPlain = !size || (size >= 1e-4 && size < 1e12);
  return minus(isPlain ? String(rounded) : rounded.toExponential());
}

/** A value to the digits that its error leaves meaningful, and a bound that also covers that rounding. */
export function bounded(value, error, mostDigits = 12) {
  const place = (size) => Math.floor(Math.log10(size));
  const wanted = Math.min(error ? 1 - place(error) : Infinity, mostDigits - 1 - place(Math.abs(value) || 1));
  const decimals = Math.max(0, Math.min(wanted, 14));
  const text = value.toFixed(decimals);
  return [minus(Number(text) ? text : "0"), error + Math.abs(Number(text) - value)];
}

/** An error bound, rounded up to two digits. */
export function plusMinus(bound) {
  const unit = 10 ** (Math.floor(Math.log10(bound)) - 1);
  const rounded = bound ? Math.ceil(bound / unit) * unit : 0;
  return `± ${rounded && rounded < 1e-3 ? minus(rounded.toExponential(1)) : short(rounded, 2)}`;
}

/** What was typed, as a JSON value. Anything unclear is sent as text, and the service says what is wrong with it. */
export function parseValue(typed, isList = false) {
  const text = typed.trim().replaceAll("−", "-");
  if (!text) return undefined;
  if (/^[[{]/.test(text)) {
    try {
      return JSON.parse(text);
    } catch {
      return text;
    }
  }
  const dates = text.match(/^(\d+) *dates?$/i);
  if (dates) return { count: Number(dates[1]) };
  // A comma between digits might be a decimal or thousands mark, so only one followed by a space makes a list.
  const parts = text.split(/,\s+|\s*;\s*/);
  if (isList || parts.length > 1) return parts.map((part) => parseValue(part) ?? part);
  const [, digits, percent] = text.match(/^([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) *(%?)$/i) ?? [];
  const number = percent ? Number((digits / 100).toPrecision(15)) : Number(digits);
  return Number.isFinite(number) ? number : text;
}

/** The inverse of `parseValue`. */
export function showValue(value) {
  if (typeof value === "number") return value && Math.abs(value) < 1e-4 ? value.toExponential() : String(value);
  if (typeof value !== "object" || value === null) return value ?? "";
  if (Array.isArray(value) && value.length > 1 && value.every((part) => typeof part !== "object")) return value.join(", ");
  return Object.keys(value).join() === "count" ? `${value.count} dates` : JSON.stringify(value);
}
