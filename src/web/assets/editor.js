// The form that creates or edits a microgrid.
"use strict";

const editor = document.querySelector("#editor");
const [fieldsView, jsonView] = [document.querySelector("#fields"), document.querySelector("#json")];
const form = { format: JSON.parse(editor.dataset.format), redraw };
let microgrid = JSON.parse(editor.dataset.definition);
let { name: storedName, revision } = editor.dataset;

const KIND_NAMES = {
  load: "Load: a demand that is fixed in time",
  renewable: "Renewable: solar panels or wind",
  storage: "Storage: a battery or a tank",
  grid: "Grid: a connection to a utility",
  flexible_load: "Flexible load: a vehicle to charge, or a pump",
  generator: "Generator: an engine",
  thermal_load: "Thermal load: rooms, hot water or a cold store",
  converter: "Converter: an inverter, a boiler or CHP",
};

function datalist(id, values) {
  return withProperties(element("datalist", "", ...values.map((value) => new Option(value))), { id });
}

function agentCard(agent, index) {
  const [path, kind] = [`agents[${index}]`, form.format.kinds[agent?.kind]];
  const remove = smallButton("Remove", () => redraw(microgrid.agents.splice(index, 1)));
  const title = element("h3", "", titleOf(String(agent?.kind)), " ", element("small", "", kind?.about.replaceAll("`", "") ?? ""));
  // With one bus there is nothing to choose.
  const skipped = microgrid.buses || agent?.bus ? ["kind"] : ["kind", "bus"];
  const fields = kind ? objectControl(form, kind, agent, path, skipped) : textControl({ control: "json" }, microgrid.agents, index);
  const card = element("section", "card", element("div", "heading", title, remove), fields);
  card.dataset.path = path;
  return card;
}

function addAgent(kind) {
  const isTaken = (id) => microgrid.agents.some((agent) => agent?.id === id);
  let id = kind.replace("_", " ");
  for (let count = 2; isTaken(id); count++) id = `${kind.replace("_", " ")} ${count}`;
  const own = { flexible_load: { windows: [] }, generator: { min_power: null, cost: { linear: null } }, grid: { export_price: null } }[kind];
  microgrid.agents.push({ id, kind, ...(microgrid.buses && { bus: microgrid.buses[0] }), ...own });
  redraw();
  fieldsView.querySelector(`[data-path="agents[${microgrid.agents.length - 1}]"] input`).focus();
}

function redraw() {
  if (!Array.isArray(microgrid.agents)) microgrid.agents = [];
  for (const agent of microgrid.agents.filter(isObject)) {
    if (Array.isArray(microgrid.buses) && microgrid.buses.length > 0) agent.bus ??= microgrid.buses[0];
  }
  const site = objectControl(form, form.format.microgrid, microgrid, "", ["agents", "warnings"]);
  const kinds = [["", "Add a device…"], ...Object.keys({ ...KIND_NAMES, ...form.format.kinds }).map((kind) => [kind, KIND_NAMES[kind] ?? kind])];
  const add = withProperties(selectOf(kinds, "", addAgent), { id: "add", ariaLabel: "Add a device" });
  const unit = microgrid.power_unit ?? "kW";
  const units = element("small", "", `Power is in ${unit}, energy in ${unit}h, and prices are per ${unit}h.`);
  fieldsView.replaceChildren(
    element("section", "card", element("h3", "", "Site ", units), site),
    ...microgrid.agents.map(agentCard),
    element("p", "", add),
    datalist("zones", Intl.supportedValuesOf("timeZone")),
    datalist("buses", Array.isArray(microgrid.buses) ? microgrid.buses.map(String) : []),
  );
}

// Takes over what the text says. False if that is no object.
function readText() {
  try {
    const typed = JSON.parse(jsonView.value);
    if (!isObject(typed)) throw new Error("It must be an object in braces");
    microgrid = typed;
    return true;
  } catch (error) {
    showFaults("This is not a microgrid in JSON.", { detail: error.message });
    return false;
  }
}

// A field that was left empty is left out.
function asText(indent) {
  return JSON.stringify(microgrid, (_, value) => value ?? undefined, indent);
}

function switchView() {
  const toFields = fieldsView.hidden;
  if (toFields && !readText()) return;
  if (toFields) redraw();
  else jsonView.value = asText(2);
  document.querySelector("#faults").replaceChildren();
  [fieldsView.hidden, jsonView.hidden] = [!toFields, toFields];
  document.querySelector("#view").textContent = toFields ? "Edit as JSON" : "Edit as a form";
}

// The field that a fault is about, or else the nearest one around it.
function placeOf(path) {
  const holds = (own) => path === own || path.startsWith(`${own}.`) || path.startsWith(`${own}[`);
  return [...fieldsView.querySelectorAll("[data-path]")].findLast((field) => holds(field.dataset.path));
}

function showProblem({ status, detail, errors }) {
  if (status === 412 && !storedName) {
    document.querySelector("#name").after(element("p", "error", "A microgrid of this name exists. Choose another."));
  } else if (status === 412) {
    showFaults("Nothing was saved.", { detail: "Someone has changed this microgrid since you opened it. Reload the page, and redo your change." });
  } else {
    const others = errors.filter(({ path, message }) => {
      const place = fieldsView.hidden ? null : placeOf(path);
      const isExact = place?.dataset.path === path;
      const text = message.replace(/^(agent|line) '.*?': /, "").replace(/^this field is missing; add it\..*/, "fill this in");
      place?.append(element("p", "error", isExact ? sentence(text) : `${titleOf(path.split(".").pop())}: ${message}`));
      return !place;
    });
    const marked = errors.length - others.length;
    const headline = marked > 0 ? `Nothing was saved: ${marked === 1 ? "one field is" : `${marked} fields are`} marked.` : "Nothing was saved.";
    showFaults(headline, { detail: errors.length > 0 ? "" : detail, errors: others });
  }
  editor.querySelector(".error")?.scrollIntoView({ block: "center" });
}

async function save() {
  editor.querySelectorAll(".error").forEach((error) => error.remove());
  document.querySelector("#faults").replaceChildren();
  if (fieldsView.hidden && !readText()) return;
  const name = storedName ?? document.querySelector("#name").value;
  const path = `/v1/microgrids/${encodeURIComponent(name)}`;
  const headers = { "Content-Type": "application/json", ...(revision ? { "If-Match": `"${revision}"` } : { "If-None-Match": "*" }) };
  const { response, problem } = await ask(path, { method: "PUT", headers, body: asText() });
  if (problem) return showProblem(problem);
  saved = asText();
  [storedName, revision] = [name, response.headers.get("ETag").replace(/\D/g, "")];

  const sample = document.querySelector("#sample:checked");
  if (sample) {
    const headline = "The microgrid is stored, but the made-up data is not.";
    const file = await call(sample.value, {}, headline);
    if (!file || !(await call(`${path}/series`, { method: "POST", body: await file.blob() }, headline))) return;
  }
  location.assign(`/microgrids/${encodeURIComponent(name)}`);
}

async function deleteMicrogrid() {
  const what = "Its series, readings, overrides and setpoints go with it, and its keys are revoked.";
  if (!confirm(`Delete ${storedName}? ${what}`)) return;
  const options = { method: "DELETE", headers: { "If-Match": `"${revision}"` } };
  if (!(await call(`/v1/microgrids/${encodeURIComponent(storedName)}`, options, "Nothing was deleted."))) return;
  saved = asText();
  location.assign("/");
}

redraw();
let saved = asText();
addEventListener("beforeunload", (event) => asText() !== saved && event.preventDefault());
document.querySelector("#delete")?.addEventListener("click", deleteMicrogrid);
document.querySelector("#view").addEventListener("click", switchView);
editor.addEventListener("submit", async (event) => {
  event.preventDefault();
  const button = editor.querySelector(".primary");
  button.disabled = true;
  await save();
  button.disabled = false;
});
