// Numbers as people read them, and tables as they take them away. Names are only ever text.

const element = (name) => document.getElementById(`xmg-${name}`);

/** For reading, as `rounded_text` in xmg/core/round_numbers.py. */
function rounded(number, digits = 4) {
  if (!Number.isFinite(number)) return "";
  const size = Math.abs(number);
  if (size > 0 && (size < 1e-6 || size >= 1e15)) return String(Number(number.toPrecision(digits)));
  return (number + 0).toLocaleString("en-US", { maximumSignificantDigits: digits });
}

/** Likewise, as `total_text`. */
function totalText(number, decimals) {
  if (!Number.isFinite(number)) return "";
  const most = decimals + 2;
  if (number > 0 && number < 0.5 * 10 ** -most) return `<${(10 ** -most).toFixed(most)}`;
  if (decimals === 0 && number >= 1e4) return rounded(number);
  const forThree = number === 0 ? 0 : 2 - Math.floor(Math.log10(Math.abs(number)));
  const places = Math.min(Math.max(forThree, decimals), most);
  return number.toLocaleString("en-US", { minimumFractionDigits: places, maximumFractionDigits: places });
}

/** For a box, the address or a file: all the digits that mean anything, and no commas. */
function inFull(number) {
  return Number.isFinite(number) ? String(Number(number.toPrecision(10))) : "";
}

function withUnit(text, units) {
  if (!units || units === "1" || text === "") return text;
  if (/^\d/.test(units)) return `${text} (${units})`;
  return units === "%" ? `${text}%` : `${text} ${units}`;
}

/** NaN for anything but a number. */
function numberIn(text) {
  const number = text?.trim() ? Number(text) : NaN;
  return Number.isFinite(number) ? number : NaN;
}

function elementWith(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function tableRow(cells) {
  const row = document.createElement("tr");
  row.append(...cells);
  return row;
}

/** A leading apostrophe keeps a spreadsheet from running a name as a formula. */
function csvField(entry) {
  if (typeof entry === "number") return Number.isFinite(entry) ? String(Number(entry.toPrecision(8))) : "";
  const text = /^ *[=+\-@\t\r]/.test(entry) && Number.isNaN(numberIn(entry)) ? `'${entry}` : entry;
  return /[",\n\r]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function download(title, ending, address) {
  const name = title.replace(/[^\p{L}\p{N}.]+/gu, "-").slice(0, 80).replace(/^[-.]+|[-.]+$/g, "");
  const link = Object.assign(document.createElement("a"), { href: address, download: `${name}.${ending}` });
  link.click();
}

/** The mark at its start tells a spreadsheet that it is UTF-8. */
function downloadTable(title, rows) {
  const text = rows.map((row) => `${row.map(csvField).join(",")}\n`).join("");
  download(title, "csv", `data:text/csv;charset=utf-8,${encodeURIComponent(`\ufeff${text}`)}`);
}
