// Hands the reader's files to the worker, and shows the markup that comes back.

/** The page as it was loaded, for a copy with a network file built in. */
const original = /** @type {HTMLElement} */ (document.documentElement.cloneNode(true));

/** @param {string} id */
const element = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @param {string} id */
const field = (id) => /** @type {HTMLInputElement} */ (element(id));

async function compile() {
  const text = atob(element("module").textContent);
  const bytes = new Uint8Array(text.length).map((_, at) => text.charCodeAt(at));
  const unpacked = new Response(bytes).body?.pipeThrough(new DecompressionStream("gzip"));
  return WebAssembly.compile(await new Response(unpacked).arrayBuffer());
}

const compiled = compile();
const workerUrl = URL.createObjectURL(
  new Blob([element("worker").textContent], { type: "text/javascript" }),
);
/** @type {Worker | undefined} */
let worker;
/** @type {File[]} Until an answer says which field each belongs in. */
let dropped = [];

/** @type {(view: Partial<Answer["view"]>, busy: boolean) => void} */
function show(view, busy) {
  for (const [id, markup] of Object.entries(view)) element(id).innerHTML = markup;
  element("findings").ariaBusy = String(busy);
  if (document.querySelector("#verdict .outcome")) element("verdict").scrollIntoView();
}

function fail() {
  show({ verdict: element("failed").innerHTML }, false);
}

/** @param {Answer} answer */
function accept({ chosen, view, networkText }) {
  for (const [id, file] of Object.entries(chosen)) {
    if (file && dropped.length > 0) {
      const list = new DataTransfer();
      list.items.add(file);
      field(id).files = list.files;
    }
  }
  field("save").disabled = networkText === null;
  field("save").value = networkText ?? "";
  show(view, false);
}

function check() {
  // No earlier verdict may stand, or arrive, beside other files.
  worker?.terminate();
  field("save").disabled = true;
  show({ fingerprint: "", verdict: element("busy").innerHTML, findings: "" }, true);

  const [bundle, network, key] = ["bundle", "network", "key"].map((id) => field(id).files?.[0]);
  const builtIn = element("built-in").textContent;
  /** @type {Question} */
  const question = {
    chosen: { bundle, network, key },
    dropped,
    builtIn: builtIn ? new File([builtIn], "the built-in network file") : undefined,
    now: Date.now() / 1000,
    zone: new Intl.DateTimeFormat().resolvedOptions().timeZone ?? "your time zone",
  };
  const own = new Worker(workerUrl);
  worker = own;
  own.onmessage = own.onerror = (/** @type {Event} */ event) => {
    if (worker !== own) return;
    own.terminate();
    if (event instanceof MessageEvent) accept(event.data);
    else fail();
    dropped = [];
  };
  compiled.then((module) => own.postMessage({ module, question })).catch(fail);
}

function saveCopy() {
  const copy = /** @type {HTMLElement} */ (original.cloneNode(true));
  copy.querySelector("#built-in")?.replaceChildren(field("save").value);
  const page = new Blob([`<!DOCTYPE html>${copy.outerHTML}`], { type: "text/html" });
  const link = { href: URL.createObjectURL(page), download: "verify.html" };
  Object.assign(document.createElement("a"), link).click();
}

addEventListener("error", fail);
addEventListener("change", check);
// To choose the same file again, which may have changed since, counts as cancelling.
addEventListener("cancel", check);
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  dropped = [...dropped, ...(event.dataTransfer?.files ?? [])];
  check();
});
element("again").addEventListener("click", () => {
  dropped = [];
  document.forms[0].reset();
  check();
});
element("save").addEventListener("click", saveCopy);
check();
