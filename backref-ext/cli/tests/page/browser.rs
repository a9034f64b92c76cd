//! The page in headless Chromium, driven over the DevTools protocol on a pipe.

use std::io::{BufRead as _, BufReader, Write as _};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::LazyLock;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::root;

/// What `scripts/page` builds.
pub(crate) static PAGE: LazyLock<PathBuf> = LazyLock::new(|| {
    let built = Command::new(root().join("scripts/page")).output().unwrap();
    let log = String::from_utf8_lossy(&built.stderr);
    assert!(built.status.success(), "{log}");
    let printed = String::from_utf8(built.stdout).unwrap();
    printed.lines().last().unwrap().into()
});

/// Chromium reads descriptor 3 and writes 4. It is ended if a test hangs.
const LAUNCH: &str = r#"for name in chromium google-chrome chromium-browser; do
    command -v $name >/dev/null && exec timeout 900 $name "$@" 3<&0 4>&1 </dev/null >log 2>&1
done"#;

/// Resolves to the verdict's text, once no check is under way.
const SETTLED: &str = "new Promise(function look(done) {
    if (document.querySelector('[aria-busy=true]')) setTimeout(look, 10, done);
    else done(document.querySelector('[role=status]').textContent);
})";

pub(crate) struct Browser {
    process: Child,
    replies: BufReader<ChildStdout>,
    session: Option<Value>,
    events: Vec<Value>,
    dir: TempDir,
}

impl Browser {
    /// Opens the page from disk, offline and in UTC.
    pub(crate) fn start() -> Self {
        let (page, dir) = (&*PAGE, tempfile::tempdir().unwrap());
        let mut command = Command::new("sh");
        command.args(["-c", LAUNCH, "sh"]).args([
            "--headless",
            "--remote-debugging-pipe",
            "--disable-gpu",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            "--user-data-dir=profile",
            "about:blank",
        ]);
        // Chromium's sandbox does not start for root.
        command.args(
            rustix::process::geteuid()
                .is_root()
                .then_some("--no-sandbox"),
        );
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = command.current_dir(&dir).env("TZ", "UTC").spawn().unwrap();
        let mut browser = Self {
            replies: BufReader::new(process.stdout.take().unwrap()),
            process,
            session: None,
            events: Vec::new(),
            dir,
        };
        let mut tab = browser.call("Target.createTarget", json!({"url": "about:blank"}));
        tab["flatten"] = true.into();
        browser.session = Some(browser.call("Target.attachToTarget", tab)["sessionId"].take());
        for domain in ["Page", "Network", "Log", "Runtime"] {
            browser.call(&format!("{domain}.enable"), json!({}));
        }
        browser.set_offline(true);
        browser.open(page);
        browser
    }

    fn receive(&mut self) -> Value {
        let mut message = Vec::new();
        self.replies.read_until(0, &mut message).unwrap();
        if message.pop().is_none() {
            let log = std::fs::read_to_string(self.path("log"));
            panic!("{}", log.expect("install Chromium to run this test"));
        }
        serde_json::from_slice(&message).unwrap()
    }

    pub(crate) fn call(&mut self, method: &str, params: Value) -> Value {
        let mut call = json!({"id": 1, "method": method, "params": params});
        if let Some(session) = &self.session {
            call["sessionId"] = session.clone();
        }
        let pipe = self.process.stdin.as_mut().unwrap();
        // If Chromium has gone, `receive` says why.
        let _ = pipe.write_all(format!("{call}\0").as_bytes());
        loop {
            let mut message = self.receive();
            if message["id"] == 1 {
                assert!(message["error"].is_null(), "{method}: {message}");
                return message["result"].take();
            }
            self.events.push(message);
        }
    }

    /// Waits for an event, and takes it.
    pub(crate) fn event(&mut self, is_it: impl Fn(&Value) -> bool) -> Value {
        loop {
            if let Some(at) = self.events.iter().position(&is_it) {
                return self.events.remove(at);
            }
            let event = self.receive();
            self.events.push(event);
        }
    }

    pub(crate) fn eval(&mut self, script: &str) -> Value {
        let params = json!({"expression": script, "awaitPromise": true, "returnByValue": true});
        let mut result = self.call("Runtime.evaluate", params);
        assert!(result["exceptionDetails"].is_null(), "{result}");
        result["result"]["value"].take()
    }

    pub(crate) fn set_offline(&mut self, offline: bool) {
        let conditions = json!({
            "offline": offline, "latency": 0, "downloadThroughput": -1, "uploadThroughput": -1,
        });
        self.call("Network.emulateNetworkConditions", conditions);
    }

    pub(crate) fn open(&mut self, page: &Path) {
        self.events
            .retain(|it| it["method"] != "Page.loadEventFired");
        let url = format!("file://{}", page.display());
        self.call("Page.navigate", json!({"url": url}));
        self.event(|it| it["method"] == "Page.loadEventFired");
    }

    /// Puts a file in the field with this label.
    pub(crate) fn choose(&mut self, label: &str, file: &Path) {
        let label = json!(label);
        let script = format!(
            "[...document.querySelectorAll('label')].find(it => it.textContent == {label}).control"
        );
        let field = self.call("Runtime.evaluate", json!({"expression": script}));
        let params = json!({"objectId": field["result"]["objectId"], "files": [file]});
        self.call("DOM.setFileInputFiles", params);
    }

    pub(crate) fn drop_files(&mut self, files: &[&Path]) {
        let data = json!({"items": [], "files": files, "dragOperationsMask": 1});
        for step in ["dragEnter", "dragOver", "drop"] {
            let params = json!({"type": step, "x": 20, "y": 20, "data": data});
            self.call("Input.dispatchDragEvent", params);
        }
    }

    pub(crate) fn press(&mut self, key: &str, text: &str) {
        for step in ["keyDown", "keyUp"] {
            let code = text.bytes().next();
            let params =
                json!({"type": step, "key": key, "text": text, "windowsVirtualKeyCode": code});
            self.call("Input.dispatchKeyEvent", params);
        }
    }

    pub(crate) fn start_again(&mut self) {
        self.eval("document.getElementById('again').click()");
    }

    pub(crate) fn verdict(&mut self) -> String {
        self.eval(SETTLED).as_str().unwrap().into()
    }

    /// All that the reader sees, once there is a verdict.
    pub(crate) fn text(&mut self) -> String {
        self.verdict();
        self.eval("document.body.innerText")
            .as_str()
            .unwrap()
            .into()
    }

    /// Fails if the page has asked for anything but itself, or the browser has objected to it.
    pub(crate) fn assert_quiet(&self) {
        for event in &self.events {
            let (method, params) = (event["method"].as_str().unwrap(), &event["params"]);
            if method == "Network.requestWillBeSent" {
                let url = params["request"]["url"].as_str().unwrap();
                let is_page = url.starts_with("file:") && params["type"] == "Document";
                assert!(is_page || url.starts_with("blob:"), "{url}");
            }
            let faults = ["Log.entryAdded", "Runtime.exceptionThrown"];
            assert!(!faults.contains(&method), "{event}");
        }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // This closes the pipe, on which Chromium exits.
        let _ = self.process.wait();
    }
}
