// Finding queues by name or title, however the words were typed or pasted.

// Unicode does not split these into a plain letter and an accent.
const PLAIN = { ø: "o", ł: "l", đ: "d", æ: "ae", œ: "oe", ς: "σ" };

/** Without case, accents or spaces, and with plain quotes and dashes. */
function fold(text) {
  return text
    .replace(/[‘’‚‛′´`ʼ]/g, "'")
    .replace(/[“”„‟″«»]/g, '"')
    .normalize("NFKD")
    .toUpperCase()
    .toLowerCase()
    .replace(/[\p{M}\p{Cf}\s]/gu, "")
    .replace(/[\p{Pd}−]/gu, "-")
    .replace(/[øłđæœς]/g, (letter) => PLAIN[letter]);
}

/** The queues that hold the whole text, or if there are none, those that hold each of its words. */
export function search(queues, text) {
  if (!fold(text)) return queues;
  const holding = (parts) =>
    queues.filter((queue) => {
      queue.folded ??= `${fold(queue.name)}\n${fold(queue.title ?? "")}`;
      return parts.every((part) => queue.folded.includes(fold(part)));
    });
  const whole = holding([text]);
  return whole.length > 0 ? whole : holding(text.split(/\s+/));
}
