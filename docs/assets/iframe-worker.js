// Browsers refuse to start a Web Worker from a file: URL. The search then runs in a hidden frame instead.
// Zensical would load such a script from the network, if none had "iframe-worker" in its name.
if (location.protocol === "file:") {
  window.Worker = class {
    constructor(url) {
      this.frame = document.body.appendChild(document.createElement("iframe"));
      this.frame.hidden = true;
      this.ready = new Promise((resolve) => {
        this.frame.onload = () => {
          const scope = this.frame.contentWindow;
          const script = scope.document.createElement("script");
          scope.postMessage = (data) => this.onmessage?.({ data: structuredClone(data) });
          script.onload = () => resolve(scope);
          script.src = url;
          scope.document.body.append(script);
        };
        this.frame.srcdoc = "";
      });
    }

    postMessage(data) {
      const copy = structuredClone(data);
      this.ready.then((scope) => scope.dispatchEvent(new MessageEvent("message", { data: copy })));
    }

    terminate() {
      this.frame.remove();
    }
  };
}
