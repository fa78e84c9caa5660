// Importing a show, and moving the whole setup.

import { send } from "./api.js";
import { $, attempt, make, setOptions, whileBusy } from "./dom.js";
import { worded } from "./form.js";
import { notify, save, showLastChange } from "./site.js";

function openUpload(dialog, upload) {
  const form = dialog.querySelector("form");
  form.reset();
  form.querySelector(".error").textContent = "";
  form.onsubmit = (event) => {
    event.preventDefault();
    const files = [...form.querySelectorAll("[type=file]")].flatMap((input) => [...input.files]);
    whileBusy(form.querySelector(".primary"), () =>
      attempt(dialog, async () => {
        await upload(files).catch((failure) => Promise.reject(new Error(worded(failure))));
        dialog.close();
        showLastChange();
      }),
    );
  };
  dialog.showModal();
}

export function importShow() {
  const { controller, pack } = $("importer").querySelector("form").elements;
  const forget = () => (controller.replaceChildren(), (controller.parentElement.hidden = true));
  for (const input of $("importer").querySelectorAll("[type=file]")) input.onchange = forget;
  forget();
  openUpload($("importer"), async (files) => {
    const body = new FormData();
    for (const file of files) body.append("file", file);
    const query = new URLSearchParams({ ...(controller.length && { controller: controller.value }), ...(pack.checked && { pack: 1 }) });
    await save(`import?${query}`, body, "Imported").catch((failure) => {
      if (failure.controllers) {
        setOptions(controller, failure.controllers.map(([name, about]) => [`${name}: ${about}`, name]));
        controller.parentElement.hidden = false;
        controller.focus();
      }
      throw failure;
    });
  });
}

export function restore() {
  openUpload($("restorer"), ([file]) => save("restore", file, "Restored"));
}

export async function download() {
  try {
    const href = URL.createObjectURL(await (await send("download", { shows: $("with-shows").checked })).blob());
    make("a", { href, download: `icepixel-${new Date().toLocaleDateString("sv")}.zip` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 600_000);
  } catch (failure) {
    notify(failure.message, { failed: true });
  }
}
