// The form that uploads a file. It shows how the file is read before anything is stored.
"use strict";

const upload = document.querySelector("#upload form");
let previews = 0;
// By the file's own name for a series, the one that it is to be stored under.
const renamed = new Map();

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
  return Number(value.toPrecision(4)).toLocaleString("en");
}

// Chooses which of the microgrid's series the file's series `name` is. It is now stored as `stored`.
function useOf(name, stored) {
  const select = upload.querySelector("template").content.firstChild.cloneNode(true);
  select.value = [...select.options].some((option) => option.value === stored) ? stored : "";
  select.disabled = select.options.length === 1 || (select.value !== "" && !renamed.has(name));
  select.addEventListener("change", () => {
    [...renamed].filter(([, other]) => other === select.value).forEach(([other]) => renamed.delete(other));
    if (select.value) renamed.set(name, select.value);
    else renamed.delete(name);
  });
  return select;
}

function seriesTable(series) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", ...[cell].flat())));
  const head = row("th", ["Series", "Use it as", `Covers, ${upload.dataset.zone}`, "Values", "Begins with", "Range"]);
  const inFile = (stored) => [...renamed].find(([, name]) => name === stored)?.[0] ?? stored;
  const all = Object.entries(series).sort(([one], [other]) => inFile(one).localeCompare(inFile(other)));
  const rows = all.slice(0, 50).map(([stored, own]) =>
    row("td", [
      [element("span", "name", inFile(stored)), element("small", "", own.unit ?? "no unit")],
      useOf(inFile(stored), stored),
      [`${shownTime(own.from)} to ${shownTime(own.until)}`, element("small", "", `Zone: ${own.zone}. Times mark the ${own.stamps}.`)],
      [own.values.toLocaleString("en"), element("small", "", `of ${own.spacing_minutes} min, ${own.gaps || "no"} gap${own.gaps === 1 ? "" : "s"}`)],
      own.first_values.map(shownNumber).join("; "),
      `${shownNumber(own.least)} to ${shownNumber(own.greatest)}`,
    ]),
  );
  return element("div", "scroll", element("table", "", element("thead", "", head), element("tbody", "", ...rows)));
}

function showReceipt({ series, readings, from, time, warnings }) {
  const summary = series
    ? seriesTable(series)
    : element("p", "", `${readings.toLocaleString("en")} readings from ${shownTime(from)} to ${shownTime(time)}, ${upload.dataset.zone}.`);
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

async function preview() {
  const turn = clearPreview();
  if (upload.elements.file.files.length === 0) return;
  const { response, problem } = await sendFile(true);
  const receipt = await response?.json();
  if (turn !== previews) return;
  if (problem && renamed.size > 0) {
    // Without the table, there would be no way to choose again.
    renamed.clear();
    await preview();
  }
  if (problem) return showRefusal(problem);
  showReceipt(receipt);
  upload.querySelector(".primary").disabled = false;
}

upload?.addEventListener("change", ({ target }) => {
  if (["file", "route", "sheet", "label_column", "encoding", "series_name"].includes(target.name)) renamed.clear();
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
  const stored = `${upload.elements.file.files[0].name} is stored. The next run uses it.`;
  document.querySelector("#faults").replaceChildren(element("section", "banner good", element("h2", "", stored)));
  setTimeout(() => document.querySelector("#faults .good")?.remove(), 6000);
});
