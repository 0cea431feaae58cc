// What the pages cannot do by themselves: follow a job, check a file's size, and drag over wells.
"use strict";

const PAUSE_MILLISECONDS = 100; // between questions; the server holds each for up to a second

async function follow(form) {
  const label = form.querySelector("label");
  const bar = form.querySelector("progress");
  for (;;) {
    let step;
    try {
      step = await (await fetch(form.dataset.progress)).json();
    } catch {
      label.textContent = "fastbranch does not answer. If it was stopped, start it again.";
      return;
    }
    if (step.over) return location.reload();
    label.textContent = `${step.label}…`;
    if (step.total) {
      bar.max = step.total;
      bar.value = step.done;
    } else {
      bar.removeAttribute("value");
    }
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MILLISECONDS));
  }
}

// The server refuses such files too, but a browser that is still sending shows no answer.
function watchUploads(form) {
  const inputs = [...form.querySelectorAll("input[type=file]")];
  for (const input of inputs) {
    input.addEventListener("change", () => {
      const files = inputs.flatMap((each) => [...each.files]);
      const bytes = files.reduce((sum, file) => sum + file.size, 0);
      for (const each of inputs) each.setCustomValidity("");
      if (bytes > Number(form.dataset.mostBytes)) input.setCustomValidity(form.dataset.tooLarge);
      input.reportValidity();
    });
    for (const kind of ["dragenter", "dragleave", "drop"]) {
      input.addEventListener(kind, () => input.classList.toggle("over", kind === "dragenter"));
    }
  }
}

function letWellsBeChosen(plate) {
  const boxes = [...plate.querySelectorAll("input")];
  const placeOf = (element) => {
    const cell = element.closest("td, th");
    return cell && [cell.parentElement.rowIndex, cell.cellIndex];
  };
  const boxesIn = (corner, opposite) =>
    boxes.filter((box) =>
      placeOf(box).every((at, axis) => (at - corner[axis]) * (at - opposite[axis]) <= 0),
    );

  let drag = null;
  plate.addEventListener("pointerdown", ({ target }) => {
    if (!boxes.includes(target)) return;
    const before = new Set(boxes.filter((box) => box.checked));
    drag = { from: placeOf(target), before, ticks: !target.checked };
  });
  plate.addEventListener("pointerover", ({ target, buttons }) => {
    if (!buttons) drag = null;
    if (!drag || !placeOf(target)) return;
    const block = boxesIn(drag.from, placeOf(target));
    for (const box of boxes) {
      const isDragged = block.length > 1 && block.includes(box); // one well is left to its click
      box.checked = isDragged ? drag.ticks : drag.before.has(box);
    }
  });
  plate.addEventListener("click", ({ target }) => {
    if (target.tagName !== "TH") return;
    const [row, column] = placeOf(target);
    const line = boxes.filter((box) => (row ? placeOf(box)[0] === row : placeOf(box)[1] === column));
    const ticks = !line.every((box) => box.checked);
    for (const box of line) box.checked = ticks;
  });

  // The plate is one stop for the Tab key, and the arrows move within it.
  const moves = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
  const makeTheStop = (stop) => boxes.forEach((box) => (box.tabIndex = box === stop ? 0 : -1));
  makeTheStop(boxes[0]);
  plate.addEventListener("focusin", ({ target }) => makeTheStop(target));
  plate.addEventListener("keydown", (event) => {
    if (!(event.key in moves)) return;
    event.preventDefault();
    const [down, across] = moves[event.key];
    let [row, column] = placeOf(event.target);
    let cell;
    do {
      cell = plate.rows[(row += down)]?.cells[(column += across)];
    } while (cell && !cell.querySelector("input"));
    cell?.querySelector("input").focus();
  });
}

document.querySelectorAll("[data-progress]").forEach(follow);
document.querySelectorAll("[data-most-bytes]").forEach(watchUploads);
document.querySelectorAll("#marking .plate").forEach(letWellsBeChosen);

// A file that is dropped beside its box would otherwise replace the page.
for (const kind of ["dragover", "drop"]) {
  window.addEventListener(kind, (event) => event.target.type === "file" || event.preventDefault());
}
