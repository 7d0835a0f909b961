// The form that uploads a file. It shows how the file is read before anything is stored.
"use strict";

const upload = document.querySelector("#upload form");
let previews = 0;
// By the file's own name for a series, the one that it is to be stored under.
const renamed = new Map();
// Once for each file, so that a guess can be taken back.
let mayGuess = true;

function sendFile(isPreview) {
  const options = [...new FormData(upload)].filter(([name, value]) => value && !["route", "file"].includes(name));
  const query = new URLSearchParams([...options, ["preview", isPreview]]);
  const { route, file } = upload.elements;
  if (renamed.size > 0) query.set("rename", JSON.stringify(Object.fromEntries(renamed)));
  const headers = { "Content-Type": "application/octet-stream" };
  return ask(`${upload.dataset.path}${route.value}?${query}`, { method: "POST", headers, body: file.files[0] });
}

function shownTime(time) {
  return wallClock(time, upload.dataset.zone).replace("T", " ");
}

function shownNumber(value) {
  return (Math.abs(value) < 1000 ? Number(value.toPrecision(4)) : Math.round(value)).toLocaleString("en", { maximumFractionDigits: 6 });
}

// Chooses what the file's column `name` is to the microgrid. It is now read as `used`.
function useOf(name, used) {
  const isSeries = upload.elements.route.value === "series";
  const select = document.getElementById(upload.elements.route.value).content.firstChild.cloneNode(true);
  select.value = [...select.options].some((option) => option.value === used) ? used : "";
  select.disabled = isSeries && (select.options.length === 1 || (select.value !== "" && !renamed.has(name)));
  select.addEventListener("change", () => {
    [...renamed].filter(([, other]) => other && other === select.value).forEach(([other]) => renamed.delete(other));
    if (select.value || !isSeries) renamed.set(name, select.value);
    else renamed.delete(name);
  });
  return select;
}

function tableOf(titles, rows) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", ...[cell].flat())));
  const body = element("tbody", "", ...rows.slice(0, 100).map((cells) => row("td", cells)));
  return element("div", "scroll", element("table", "", element("thead", "", row("th", titles)), body));
}

function readingsTable({ readings, from, time, columns = {} }) {
  const span = `from ${shownTime(from)} to ${shownTime(time)}, ${upload.dataset.zone}`;
  const summary = readings > 0 ? `${readings.toLocaleString("en")} readings ${span}.` : "Say what each column holds.";
  const rows = Object.entries(columns).map(([name, used]) => [element("span", "name", name), useOf(name, used)]);
  return element("div", "", element("p", "", summary), rows.length > 0 ? tableOf(["Column", "Use it as"], rows) : "");
}

function seriesTable(series) {
  const inFile = (stored) => [...renamed].find(([, name]) => name === stored)?.[0] ?? stored;
  const all = Object.entries(series).sort(([one], [other]) => inFile(one).localeCompare(inFile(other)));
  const rows = all.map(([stored, own]) =>
    [
      [element("span", "name", inFile(stored)), element("small", "", own.unit ?? "no unit")],
      useOf(inFile(stored), stored),
      [`${shownTime(own.from)} to ${shownTime(own.until)}`, element("small", "", `Zone: ${own.zone}. Times mark the ${own.stamps}.`)],
      [own.values.toLocaleString("en"), element("small", "", `of ${own.spacing_minutes} min, ${own.gaps || "no"} gap${own.gaps === 1 ? "" : "s"}`)],
      own.first_values.map(shownNumber).join("; "),
      `${shownNumber(own.least)} to ${shownNumber(own.greatest)}`,
    ],
  );
  return tableOf(["Series", "Use it as", `Covers, ${upload.dataset.zone}`, "Values", "Begins with", "Range"], rows);
}

function showReceipt(receipt) {
  const summary = receipt.series ? seriesTable(receipt.series) : readingsTable(receipt);
  // The table shows which columns are left out, and mends that.
  const warnings = receipt.warnings.filter((warning) => !warning.startsWith("This leaves out"));
  const remarks = element("ul", "", ...warnings.map((warning) => element("li", "", inFormTerms(warning))));
  const warned = warnings.length > 0 ? [element("div", "banner warn", remarks)] : [];
  upload.querySelector(".preview").replaceChildren(element("h3", "", "How it is read"), summary, ...warned);
}

// The API names an option by its flag. Here it is a field under "How to read it".
function inFormTerms(text) {
  return text.replace(/(?:--[a-z-]+ (\S+) \(over HTTP, \?([a-z_]+)=\))|\?(series_name)=NAME/g, (_, value, name, other) => {
    const label = upload.elements[name ?? other]?.closest(".field").firstChild.textContent;
    upload.querySelector("details").open = true;
    return `“${label}” under “How to read it”${/^[a-z]+$/.test(value ?? "") ? `, set to ${value}` : ""}`;
  });
}

function showRefusal({ detail, errors }) {
  const translated = errors.map(({ path, message }) => ({ path, message: inFormTerms(message) }));
  showInForm(upload, "The file cannot be stored as it is.", { detail, errors: translated });
}

function clearPreview() {
  clearFaults(upload);
  upload.querySelector(".preview").replaceChildren();
  upload.querySelector(".primary").disabled = true;
  return ++previews;
}

// Takes a column such as "Demand (kW)" for the series "demand", if it alone fits. Returns whether any did.
function guessUses(series) {
  mayGuess = false;
  const plain = (name) => name.replace(/\s*[([].*[)\]]\s*$/, "").toLowerCase();
  for (const { value } of document.getElementById("series").content.firstChild.options) {
    const fitting = Object.keys(series).filter((name) => plain(name) === value.toLowerCase());
    if (value && fitting.length === 1 && !Object.hasOwn(series, value)) renamed.set(fitting[0], value);
  }
  return renamed.size > 0;
}

async function preview() {
  const turn = clearPreview();
  if (upload.elements.file.files.length === 0) return;
  const { response, problem } = await sendFile(true);
  const receipt = await response?.json();
  if (turn !== previews) return;
  if (problem && renamed.size > 0) {
    // Without the table, there would be no way to choose again.
    renamed.delete([...renamed.keys()].pop());
    await preview();
  }
  if (problem) return showRefusal(problem);
  if (mayGuess && guessUses(receipt.series ?? {})) return preview();
  showReceipt(receipt);
  upload.querySelector(".primary").disabled = receipt.readings === 0;
}

upload?.addEventListener("change", ({ target }) => {
  if (["file", "route", "sheet", "label_column", "encoding", "series_name"].includes(target.name)) {
    renamed.clear();
    mayGuess = true;
  }
  preview();
});
upload?.addEventListener("reset", clearPreview);
upload?.addEventListener("submit", async (event) => {
  event.preventDefault();
  upload.querySelector(".primary").disabled = true;
  const { problem } = await sendFile(false);
  if (problem) return showRefusal(problem);
  await refresh(true);
  upload.closest("dialog").close();
  notify("good", `${upload.elements.file.files[0].name} is stored. The next run uses it.`);
});
