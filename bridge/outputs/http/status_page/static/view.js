// What the reader has chosen to see. The filter is kept in the address, so it can be linked to.

const TYPING_MS = 120;

const filter = document.getElementById("filter");
const unusable = document.getElementById("unusable");
let page = 0;
let expand = "";

export const expanded = () => expand;

export const query = () =>
  new URLSearchParams({ filter: filter.value, unusable: unusable.checked, page, expand });

export function watchControls(changed) {
  const given = new URLSearchParams(location.search);
  filter.value = (given.get("filter") ?? "").slice(0, filter.maxLength);
  unusable.checked = given.has("unusable");

  function filtered() {
    const kept = new URLSearchParams();
    if (filter.value) kept.set("filter", filter.value);
    if (unusable.checked) kept.set("unusable", "1");
    page = 0;
    changed();
    history.replaceState(null, "", `?${kept}`);
  }

  let typing = null;
  filter.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(filtered, TYPING_MS);
  });
  unusable.addEventListener("change", filtered);
  document.addEventListener("click", ({ target }) => {
    const choice = target.closest("button")?.dataset ?? {};
    if ("filter" in choice) {
      filter.value = filter.value === choice.filter ? "" : choice.filter.slice(0, filter.maxLength);
      filter.scrollIntoView({ block: "nearest" });
      filtered();
    } else if ("page" in choice) {
      page = Number(choice.page);
      changed();
    } else if ("expand" in choice) {
      expand = choice.expand;
      changed();
    }
  });
}
