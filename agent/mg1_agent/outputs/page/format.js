// Figures as people say them. A withheld figure is a dash, never a zero.

export const WITHHELD = "–";

const UNITS = [
  ["h", 3600, 7200],
  ["min", 60, 300],
  ["s", 1, 0.9995],
  ["ms", 1e-3, 0.9995e-3],
  ["µs", 1e-6, 0],
];

function unlessWithheld(show) {
  return (value) => (value === null || value === undefined ? WITHHELD : show(value));
}

export const number = unlessWithheld((value) => value.toLocaleString("en", { maximumSignificantDigits: 3 }));
export const count = unlessWithheld((value) => value.toLocaleString("en"));
export const percent = unlessWithheld((share) => `${count(Math.round(100 * share))}%`);
export const finePercent = unlessWithheld((share) => `${(100 * share).toFixed(1)}%`);

export const duration = unlessWithheld((seconds) => {
  if (seconds === 0) return "0 s";
  const [unit, size] = UNITS.find(([, , least]) => Math.abs(seconds) >= least);
  return `${number(seconds / size)} ${unit}`;
});

/** The service time of one second's jobs. */
export const totalTime = unlessWithheld((seconds) => `${duration(seconds)}/s`);

/** A rate in the unit that suits `like`, so that a figure and its bounds share one. */
export function rateLike(like) {
  const [unit, seconds] = like >= 1 ? ["s", 1] : like >= 1 / 60 ? ["min", 60] : ["h", 3600];
  return unlessWithheld((perSecond) => `${number(perSecond * seconds)} /${unit}`);
}

export function interval({ value, lower, upper }, show) {
  if (value === null) return "withheld";
  if (lower === null && upper === null) return "no interval";
  if (upper === null) return `at least ${show(lower)}`;
  if (lower === null) return `at most ${show(upper)}`;
  const [from, to] = [show(lower), show(upper)];
  const unit = to.match(/( \S+|%)$/)?.[0] ?? "";
  return `${unit && from.endsWith(unit) ? from.slice(0, -unit.length) : from} to ${to}`;
}

/** Once there is an estimate, a missing number of workers means that there is no limit. */
export function workers(number, estimated) {
  return number === null && estimated ? "no limit" : count(number);
}

export function quantileName(p) {
  return p === 0.5 ? "Median" : `p${Number((100 * p).toPrecision(8))}`;
}

/** In UTC, like the agent's own sentences, its log and its alerts. The date is given unless it is today. */
export function clock(epoch) {
  const [date, time] = new Date(1000 * epoch).toISOString().split(/[T.]/);
  return new Date().toISOString().startsWith(date) ? `${time} UTC` : `${time} UTC on ${date}`;
}

/** Samples may count their seconds from any origin. */
export function sampleTime(time) {
  return time >= 1e9 && time < 1e10 ? clock(time) : `${count(Math.round(time))} s on the samples' clock`;
}

export function sentence(text) {
  return text && text[0].toUpperCase() + text.slice(1).replace(/\.?$/, ".");
}

/** One word of a POSIX shell, whatever the text holds. */
export function shellWord(text) {
  return /^[\w.@:/-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
