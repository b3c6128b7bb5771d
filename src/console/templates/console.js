// Conveniences only: every page works without this script.

for (const button of document.querySelectorAll("[data-copy]")) {
  button.hidden = false;
  button.setAttribute("aria-live", "polite");
  button.addEventListener("click", async () => {
    const source = document.getElementById(button.dataset.copy);
    try {
      await navigator.clipboard.writeText(source.textContent);
      button.textContent = "Copied";
    } catch {
      // There is no clipboard API over plain http.
      getSelection().selectAllChildren(source);
      button.textContent = "Selected";
    }
    setTimeout(() => (button.textContent = "Copy"), 2000);
  });
}

function showLocalTimes() {
  for (const time of document.querySelectorAll("time")) {
    const date = new Date(time.dateTime);
    // A phone's list has room for the day alone.
    const isCramped = time.closest("#entries") && matchMedia("(max-width: 36rem)").matches;
    time.textContent = date.toLocaleString([], { dateStyle: "medium", timeStyle: isCramped ? undefined : "short" });
  }
}
showLocalTimes();
document.addEventListener("refreshed", showLocalTimes);

// A reload must not repeat the provider's answer, which works only once.
if (document.getElementById("reasons")) history.replaceState(null, "", "/");

document.getElementById("handover")?.submit();
