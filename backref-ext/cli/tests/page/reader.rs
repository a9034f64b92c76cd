//! The page as people use it.

use std::fs::{self, File};

use base64ct::{Base64, Encoding as _};
use serde_json::json;

use crate::browser::{Browser, PAGE};
use crate::{BUNDLE, KEY, NETWORK, assert_holds, attested, fixture};

#[test]
fn the_page_serves_its_readers() {
    let browser = &mut Browser::start();
    for check in [
        files_come_in_any_order_or_are_dropped,
        a_wrong_file_is_explained,
        times_are_also_in_the_readers_zone,
        it_fits_a_phone_and_two_sheets,
        a_keyboard_and_a_screen_reader_reach_everything,
        a_copy_has_the_network_file_built_in,
    ] {
        browser.open(&PAGE);
        check(browser);
        browser.assert_quiet();
    }
}

fn files_come_in_any_order_or_are_dropped(browser: &mut Browser) {
    let [bundle, network, key] = &attested();
    browser.choose(BUNDLE, bundle);
    assert_holds(&browser.verdict(), "Now choose the network file");
    browser.start_again();
    browser.choose(NETWORK, network);
    assert_holds(&browser.verdict(), "Now choose the bundle");
    assert_holds(&browser.text(), "not from whoever sent the bundle");
    browser.choose(BUNDLE, bundle);
    assert_holds(&browser.verdict(), "Valid: ");

    browser.start_again();
    assert!(!browser.text().contains("Valid"));
    // Their contents tell them apart.
    let files = [("a", bundle), ("b", network), ("c", key)];
    let [a, b, c] = &files.map(|(name, file)| browser.write(name, fs::read(file).unwrap()));
    browser.drop_files(&[c, b]);
    browser.drop_files(&[a]);
    assert_holds(&browser.verdict(), "the subscriber of");
    let names = browser.eval("[...document.querySelectorAll('input')].map(it => it.files[0].name)");
    assert_eq!(names, json!(["a", "b", "c"]));
    browser.drop_files(&[a, bundle]);
    assert_holds(&browser.verdict(), "Drop one at a time");
}

fn a_wrong_file_is_explained(browser: &mut Browser) {
    let [bundle, network, key] = &attested();
    // More than WebAssembly can address. It takes no room on disk.
    let huge = &browser.path("huge");
    File::create(huge).unwrap().set_len(5 << 30).unwrap();
    let newer = br#"{"format": "backref-bundle", "version": 99}"#;
    let newer = &browser.write("newer", newer);
    for (label, file, words) in [
        (
            BUNDLE,
            network,
            "is a network file. Choose it as “Network file”",
        ),
        (NETWORK, bundle, "is a bundle. Choose it as “Bundle”"),
        (BUNDLE, key, &format!("Choose it as “{KEY}”")),
        (BUNDLE, huge, "over the limit of 64 MiB"),
        (NETWORK, huge, "over the limit of 1 MiB"),
        (KEY, huge, "over the limit of 1 MiB"),
        (BUNDLE, newer, "newer format"),
    ] {
        browser.start_again();
        browser.choose(label, file);
        assert_holds(&browser.verdict(), words);
    }

    let gone = &browser.write("gone", fs::read(bundle).unwrap());
    browser.choose(BUNDLE, gone);
    browser.verdict();
    fs::remove_file(gone).unwrap();
    browser.choose(NETWORK, network);
    assert_holds(&browser.verdict(), "could not read gone");

    // A check that is under way gives way to the next.
    browser.choose(BUNDLE, huge);
    browser.choose(BUNDLE, bundle);
    assert_holds(&browser.verdict(), "Valid: ");
}

fn times_are_also_in_the_readers_zone(browser: &mut Browser) {
    let released = crate::root().join("backref-ext/cli/tests/fixtures/v1");
    let bundle = released.join("bundles/bundle-96db55ba401b232956d395f4.json");
    for (zone, local) in [
        ("America/St_Johns", "(11:05:23 in America/St Johns)"),
        (
            "Pacific/Auckland",
            "(25 December at 03:35:23 in Pacific/Auckland)",
        ),
        ("UTC", "reached"),
    ] {
        browser.call("Emulation.setTimezoneOverride", json!({"timezoneId": zone}));
        browser.drop_files(&[&bundle, &released.join("network.toml")]);
        let time = format!("24 December 2026 at 14:35:23 UTC {local}");
        assert_holds(&browser.verdict(), &time);
        if zone != "UTC" {
            let text = browser.text();
            assert_eq!(text.matches(" UTC").count(), text.matches(" UTC (").count());
        }
    }
}

fn it_fits_a_phone_and_two_sheets(browser: &mut Browser) {
    let screen = json!({"width": 320, "height": 600, "deviceScaleFactor": 1, "mobile": false});
    browser.call("Emulation.setDeviceMetricsOverride", screen);
    for name in ["v2-markup", "v2-bls"] {
        let (bundle, network) = &fixture(name);
        browser.drop_files(&[bundle, network]);
        assert_holds(&browser.verdict(), "Valid: ");
        let fits = "document.body.scrollWidth <= document.documentElement.clientWidth";
        let in_view = "Math.abs(verdict.getBoundingClientRect().top) < 50";
        assert_eq!(
            browser.eval(&format!("[{fits}, {in_view}]")),
            json!([true, true])
        );
    }
    browser.call("Emulation.clearDeviceMetricsOverride", json!({}));

    let pdf = browser.call("Page.printToPDF", json!({}));
    let pdf = Base64::decode_vec(pdf["data"].as_str().unwrap()).unwrap();
    let sheets = String::from_utf8_lossy(&pdf)
        .matches("/Type /Page\n")
        .count();
    assert!((1..=2).contains(&sheets), "{sheets} sheets");
    browser.call("Emulation.setEmulatedMedia", json!({"media": "print"}));
    let printed = browser.text();
    assert!(
        printed.starts_with("Check a BackRef bundle\nValid: "),
        "{printed}"
    );
    assert_holds(&printed, "Fingerprint of the network file");
    browser.call("Emulation.setEmulatedMedia", json!({"media": ""}));
}

fn a_keyboard_and_a_screen_reader_reach_everything(browser: &mut Browser) {
    for name in [
        BUNDLE,
        NETWORK,
        KEY,
        "Start again",
        "For those who run a network",
    ] {
        browser.press("Tab", "\t");
        let focused = json!({"expression": "document.activeElement"});
        let focused = browser.call("Runtime.evaluate", focused);
        let which = json!({"objectId": focused["result"]["objectId"], "fetchRelatives": false});
        let tree = browser.call("Accessibility.getPartialAXTree", which);
        let spoken = tree["nodes"][0]["name"]["value"].as_str().unwrap();
        assert!(spoken.starts_with(name), "{spoken}");
    }
}

fn a_copy_has_the_network_file_built_in(browser: &mut Browser) {
    let (bundle, network) = &fixture("v2-ed25519");
    let folder = browser.path("saved");
    let saving = json!({"behavior": "allow", "downloadPath": folder});
    browser.call("Page.setDownloadBehavior", saving);
    browser.drop_files(&[bundle, network]);
    browser.verdict();
    browser.eval("document.querySelector('summary').focus()");
    for (key, text) in [("Enter", "\r"), ("Tab", "\t"), ("Enter", "\r")] {
        browser.press(key, text);
    }
    browser.event(|it| it["params"]["state"] == "completed");

    // It holds nothing of the bundle, and without the network file it is the page, byte for byte.
    let copy = folder.join("verify.html");
    let [page, saved, settings] = [&PAGE, &copy, network].map(|it| fs::read_to_string(it).unwrap());
    assert!(saved != page && saved.replace(&settings, "") == page);

    browser.open(&copy);
    assert_holds(&browser.text(), "built into this copy");
    browser.choose(BUNDLE, bundle);
    assert_holds(&browser.verdict(), "Valid: ");
    browser.choose(NETWORK, &fixture("v1-bls").1);
    assert_holds(&browser.verdict(), "Not valid: ");
    assert!(!browser.text().contains("built into this copy"));
}
