//! Whitelists, consent and the blocklist, on `chutney-configs/whitelist`.
//!
//! Both exits list 127.0.0.2, only `wide` lists 127.0.0.3, and neither lists 127.0.0.1.

use std::fs;
use std::time::Duration;

use backref_net::{Node, Role, SocksError};
use backref_proto::Suite;

use crate::harness::{
    Records, Server, TestNet, assert_unreachable, backref, checks, curl, curl_page, eventually,
    fetch, refusal, reply, run, run_checks, shipped,
};

/// SOCKS5's reply code.
const NETWORK_UNREACHABLE: u8 = 3;

#[test]
fn users_and_operators_get_what_they_chose() {
    let description = fs::read_to_string(shipped("whitelist")).unwrap();
    run_checks(
        &TestNet::start_without("always", &description, Suite::Ed25519),
        checks![
            // Nothing has been signed yet, so these find no record on any relay.
            whitelisted_streams_leave_no_record,
            a_client_finds_the_one_exit_that_lists_a_destination,
            never_refuses_an_unlisted_destination_and_names_the_setting,
            crate::proxy::no_way_in_signs_without_consent,
            a_stock_client_is_refused_an_unlisted_destination,
            a_changed_whitelist_reaches_clients_without_a_restart,
            a_stock_client_gets_an_answer_for_a_name_that_one_exit_lists,
            a_plain_stream_tries_another_exit_and_stays_plain,
            // From here on, clients sign.
            as_needed_signs_for_an_unlisted_destination_only,
            a_signed_stream_tries_another_exit,
            crate::proxy::every_way_in_signs_until_consent_is_withdrawn,
            crate::proxy::hang_up::a_request_that_was_given_up_in_an_outage_is_not_signed_after_it,
            crate::proxy::paths::headers_choose_a_path_and_tell_whether_it_can_be_traced,
            crate::proxy::consent::sign_for_bounds_what_is_signed_and_the_user_sees_it,
            crate::proxy::consent::a_reload_that_fails_stops_signing_until_one_succeeds,
            crate::wrong_person::a_whitelisted_name_leaves_a_doubt_and_no_record,
            always_signs_but_the_exit_records_no_whitelisted_stream,
            a_block_holds_at_once_and_after_a_restart_and_clients_route_around_it,
            crate::streams::circuits::one_busy_program_loses_no_signed_stream,
            // This one stops the authorities.
            an_exits_refusal_does_not_make_a_client_sign,
            a_dead_exit_is_named_and_does_not_make_a_client_sign,
        ],
    );
}

#[track_caller]
fn assert_no_records(net: &TestNet) {
    let records = net.records();
    assert_eq!(records.len(), 5);
    assert!(
        records.values().all(|held| *held == Records::default()),
        "{records:?}"
    );
}

fn whitelisted_streams_leave_no_record(net: &TestNet) {
    let server = Server::on("127.0.0.2");
    for client in ["never", "needed", "torc"] {
        let visit = curl_page(&net.proxy(client), &server);
        assert!(net.bundles_for("127.0.0.2", visit).is_empty());
    }
    assert_eq!(server.visits().len(), 3);
    assert_no_records(net);
}

fn a_client_finds_the_one_exit_that_lists_a_destination(net: &TestNet) {
    let server = Server::on("127.0.0.3");
    for client in ["never", "needed"] {
        for circuit in 0..6 {
            fetch(&net.proxy(client).isolated(circuit.to_string()), &server).unwrap();
        }
    }
    assert_no_records(net);
}

fn never_refuses_an_unlisted_destination_and_names_the_setting(net: &TestNet) {
    let (proxy, server) = (net.proxy("never"), Server::on("127.0.0.1"));
    assert_eq!(refusal(fetch(&proxy, &server)), reply::NOT_ALLOWED);
    assert_eq!(refusal(proxy.resolve("localhost")), reply::NOT_ALLOWED);
    assert_ne!(curl(&proxy, server.address).status, Some(0));
    net.assert_logs(net.first("never"), &["mode", "as-needed"]);
    assert!(server.visits().is_empty());
    assert_no_records(net);
}

fn a_stock_client_is_refused_an_unlisted_destination(net: &TestNet) {
    let (proxy, server) = (net.proxy("torc"), Server::on("127.0.0.1"));
    refusal(fetch(&proxy, &server));
    refusal(proxy.resolve("localhost"));
    // The refusals must not have made it give up on the exits.
    curl_page(&proxy, &Server::on("127.0.0.2"));
    assert!(server.visits().is_empty());
    assert_no_records(net);
}

fn a_changed_whitelist_reaches_clients_without_a_restart(net: &TestNet) {
    let pids = || net.nodes().iter().map(Node::pid).collect::<Vec<_>>();
    let (before, exit) = (pids(), net.first("narrow"));
    let (proxy, server) = (net.proxy("never"), Server::on("127.0.0.4"));
    assert_eq!(refusal(fetch(&proxy, &server)), reply::NOT_ALLOWED);

    net.edit_config(exit, r#""127.0.0.2""#, r#""127.0.0.2", "127.0.0.4""#);
    run(backref("net hup --dir").arg(net.dir()).arg(exit.name())).exits(0);
    eventually("the client uses the new entry", || {
        fetch(&proxy, &server).ok()
    });
    assert_eq!(pids(), before);
    assert_no_records(net);
}

fn a_stock_client_gets_an_answer_for_a_name_that_one_exit_lists(net: &TestNet) {
    let (exit, entry) = (
        net.first("narrow"),
        ("whitelist = [", r#"whitelist = ["localhost", "#),
    );
    net.reload(exit, entry.0, entry.1);
    let (server, only_wide) = (Server::on("127.0.0.1"), Server::on("127.0.0.3"));
    let proxy = |label: String| {
        net.proxy("torc")
            .isolated(label)
            .timeout(Duration::from_secs(30))
    };
    let opens = |circuit| match proxy(format!("name {circuit}"))
        .connect("localhost", server.address.port())
    {
        Err(SocksError::Refused(_)) => false,
        stream => Server::serves_page(&stream.unwrap()),
    };
    // C tor gives up after three refusals, so one request in eight is expected to fail.
    assert!((0..20).filter(|&circuit| opens(circuit)).count() >= 10);

    // It shuns neither exit, and for an address it goes on until it finds the right one.
    for circuit in 0..6 {
        fetch(&proxy(format!("address {circuit}")), &only_wide).unwrap();
    }
    assert!((20..30).any(opens));
    net.reload(exit, entry.1, entry.0);
    assert_no_records(net);
}

/// Runs `check` while these exits refuse an address, which their policies' summaries cannot show.
fn while_rejected(net: &TestNet, exits: &[&str], server: &Server, check: impl FnOnce()) {
    let rejecting = format!(r#""reject {}:*", "accept"#, server.address.ip());
    let change = |from, to| {
        exits
            .iter()
            .for_each(|tag| net.reload(net.first(tag), from, to))
    };
    change(r#""accept"#, &rejecting);
    check();
    change(&rejecting, r#""accept"#);
}

fn a_plain_stream_tries_another_exit_and_stays_plain(net: &TestNet) {
    let (proxy, server) = (net.proxy("needed"), Server::on("127.0.0.2"));
    while_rejected(net, &["wide"], &server, || {
        for circuit in 0..10 {
            fetch(&proxy.clone().isolated(format!("retry {circuit}")), &server).unwrap();
        }
    });
    // The other exit would take this one, were it signed.
    let only_wide = Server::on("127.0.0.3");
    while_rejected(net, &["wide"], &only_wide, || {
        assert_eq!(refusal(fetch(&proxy, &only_wide)), reply::NOT_ALLOWED);
    });
    assert_no_records(net);
}

fn a_signed_stream_tries_another_exit(net: &TestNet) {
    let (proxy, server) = (net.proxy("needed"), Server::on("127.0.0.1"));
    while_rejected(net, &["narrow"], &server, || {
        for circuit in 0..10 {
            fetch(&proxy.clone().isolated(format!("retry {circuit}")), &server).unwrap();
        }
    });
    assert_eq!(
        net.trace(server.last_visit()).path[0],
        net.first("wide").name()
    );
    while_rejected(net, &["narrow", "wide"], &server, || {
        assert_eq!(refusal(fetch(&proxy, &server)), reply::NOT_ALLOWED);
    });
}

fn as_needed_signs_for_an_unlisted_destination_only(net: &TestNet) {
    let (proxy, unlisted) = (net.proxy("needed"), Server::on("127.0.0.1"));
    let before = net.stream_records();
    let traced = net.trace(curl_page(&proxy, &unlisted));
    assert_eq!(traced.path.len(), 3);
    assert_eq!(traced.report["rests_with"]["kind"], "client");
    let records = net.records();
    assert!(records[&traced.path[0]].streams > 0, "{records:?}");
    assert!(
        traced.path[1..].iter().all(|hop| records[hop].links > 0),
        "{records:?}"
    );

    // An unsigned request closes a signed circuit, and would take this stream with it.
    let signed = proxy.connect("127.0.0.1", unlisted.address.port()).unwrap();
    curl_page(&proxy, &Server::on("127.0.0.2"));
    assert!(Server::serves_page(&signed));
    assert_eq!(net.stream_records(), before + 2);
}

fn always_signs_but_the_exit_records_no_whitelisted_stream(net: &TestNet) {
    let links = || net.records().values().map(|held| held.links).sum::<u64>();
    // It would go on building signed circuits of its own.
    net.stop(&[net.first("needed").name()]).unwrap();
    net.restart_and_wait(&[net.first("always")]);

    let (links_before, streams_before) = (links(), net.stream_records());
    let server = Server::on("127.0.0.2");
    for circuit in 0..10 {
        fetch(&net.proxy("always").isolated(circuit.to_string()), &server).unwrap();
    }
    // Each circuit leaves two link records, but a few were built before we counted.
    assert!(links() >= links_before + 10);
    assert_eq!(net.stream_records(), streams_before);
}

fn a_block_holds_at_once_and_after_a_restart_and_clients_route_around_it(net: &TestNet) {
    net.start(&[net.first("always").name()]).unwrap();
    net.wait_for_bootstrap().unwrap();
    let server = Server::on("127.0.0.1");
    let proxy = |label: &str| net.proxy("always").isolated(label);
    let path = |label: &str| net.trace(fetch(&proxy(label), &server).unwrap()).path;

    let mut exits = net.our_relays();
    exits.retain(|relay| relay.role() == Role::Exit);
    let at_exits = |verb: &str, relay: &Node| {
        for exit in exits.iter().filter(|exit| exit.name() != relay.name()) {
            let mut command = backref(&format!("block {verb} --relay"));
            run(command.arg(exit.dir()).arg(relay.identity().unwrap())).exits(0);
        }
    };

    // The exits block the middle that has just been used, and all others but one.
    let first = path("first");
    let is_unused = |relay: &&Node| !first.iter().any(|hop| hop == relay.name());
    let spared = net.tagged("m").into_iter().find(is_unused).unwrap();
    for relay in net
        .our_relays()
        .iter()
        .filter(|r| r.name() != spared.name())
    {
        at_exits("add", relay);
    }
    for label in ["a", "b", "c", "d"] {
        assert_eq!(path(label)[1], spared.name());
    }

    at_exits("add", spared);
    net.restart_and_wait(&exits);
    let listed = run(backref("block list --relay").arg(exits[0].dir())).exits(0);
    assert!(listed.stdout.contains(spared.identity().unwrap()));
    assert_unreachable(&proxy("blocked"), &server);

    for relay in net.our_relays() {
        at_exits("remove", relay);
    }
    eventually("a stream works again", || {
        fetch(&proxy("after"), &server).ok()
    });
    // The request that we gave up on has two seconds more, and later checks would count its record.
    net.restart_and_wait(&[net.first("always")]);
}

fn an_exits_refusal_does_not_make_a_client_sign(net: &TestNet) {
    let (exit, server) = (net.first("wide"), Server::on("127.0.0.3"));
    net.restart_and_wait(&[net.first("needed")]);
    fetch(&net.proxy("needed"), &server).unwrap();

    // With no authority, clients go on believing in the entry that the exit now drops.
    let authorities: Vec<_> = net.tagged("a").into_iter().map(Node::name).collect();
    net.stop(&authorities).unwrap();
    net.edit_config(exit, "127.0.0.2/31", "127.0.0.2");
    net.hup(&[exit.name()]).unwrap();
    eventually("the exit refuses", || {
        fetch(&net.proxy("never"), &server).err()
    });

    let (streams, visits) = (net.stream_records(), server.visits().len());
    assert_eq!(
        refusal(fetch(&net.proxy("needed"), &server)),
        reply::NOT_ALLOWED
    );
    assert_eq!(server.visits().len(), visits);
    assert_eq!(net.stream_records(), streams);
}

fn a_dead_exit_is_named_and_does_not_make_a_client_sign(net: &TestNet) {
    let (client, server) = (net.first("needed"), Server::on("127.0.0.3"));
    net.stop(&[net.first("wide").name()]).unwrap();
    let before = net.stream_records();
    let refused = refusal(fetch(&net.proxy("needed"), &server));
    assert_eq!(refused, NETWORK_UNREACHABLE);
    net.assert_logs(client, &["no circuit reaches an exit that whitelists"]);
    // The other exit would have taken it, were it signed.
    assert!(server.into_visits().is_empty());
    assert_eq!(net.stream_records(), before);
}
