//! Who may do what, and what becomes of text that looks like markup.

use std::io::Write;

use serde_json::json;

use super::page::Page;
use crate::support::api::{Api, live};
use crate::support::browser::http;
use crate::support::{eventually, shared_machine};

const MARKUP: &str = "<img src=x onerror=document.title=1><b>bold</b>";

#[test]
fn slow_without_the_token_or_from_elsewhere_nothing_changes() {
    let _machine = shared_machine();
    let mut run = live("links: [[a, b]]").converged();
    let (api, cut) = (Api::of(&run), r#"{"link": ["a", "b"], "state": "cut"}"#);
    let bearer = format!("Bearer {}", api.token);
    for (headers, status) in [
        (&[][..], 401),
        (&[("authorization", "Bearer 0")], 401),
        (&[("authorization", &bearer), ("origin", "http://evil.example")], 403),
        (&[("authorization", &bearer), ("origin", "null")], 403),
        (&[("authorization", &bearer), ("host", "evil.example")], 403),
    ] {
        let request = headers
            .iter()
            .fold(http().post(api.url("actions")), |request, &(name, value)| request.header(name, value));
        assert_eq!(request.send(cut).unwrap().status(), status, "{headers:?}");
    }
    let get = |route| http().get(api.url(route));
    assert_eq!(get("capture?node=a&seconds=1").call().unwrap().status(), 401);
    assert_eq!(get("state").header("host", "evil.example").call().unwrap().status(), 403);
    assert_eq!(get("events").header("origin", "http://evil.example").call().unwrap().status(), 403);

    let page = Page::open(&api.origin);
    page.click_link(0, 1);
    page.wait_until("#link .steering", "open the whole URL");
    let status = page
        .eval(&format!("return (await fetch('api/v1/actions', {{method: 'POST', body: '{cut}'}})).status"));
    assert_eq!((status, page.count("#link [name=cut]")), (json!(401), 0));
    run.until("a", "ping -c1 b");

    assert_eq!(api.act(r#"{"link": ["a", "b"], "set": {"loss": "1%"}}"#).0, 204);
    let report = run.interrupt().passed();
    assert_eq!(
        (&report["events"][0]["description"], report["events"].get(1)),
        (&json!("link a - b: loss 1%"), None)
    );
}

#[test]
fn slow_markup_in_names_and_logs_stays_text() {
    let _machine = shared_machine();
    let run = live(&format!(
        "name: '{MARKUP}'\nnodes: {{a: {{label: '{MARKUP}'}}, b: }}\nlinks: [[a, b]]
flows: [{{name: '{MARKUP}', from: a, to: b, rate: 10kbit}}]\nexpect: [{{at: 1s, node: a, run: 'echo \"{MARKUP}\"; false'}}]"
    ));
    let page = Page::of(&run);
    page.wait_for("#path .there .way", &format!("{MARKUP} → b"));
    page.wait_until("#expectations", &format!("exit status 1: {MARKUP}"));
    writeln!(std::fs::File::options().append(true).open(run.path("out/logs/a.log")).unwrap(), "{MARKUP}")
        .unwrap();
    page.click_node(0);
    page.click("[data-key=Log] summary");
    for selector in ["#node pre", "#node h2", "h1", "#flows th", "#names option"] {
        page.wait_until(selector, MARKUP);
    }
    assert_eq!((page.count("b, img[onerror]"), page.errors()), (0, json!([])));
    let elsewhere =
        "return performance.getEntriesByType('resource').filter(({name}) => !name.startsWith(origin))";
    assert_eq!(page.eval(elsewhere), json!([]));
}

#[test]
fn the_api_and_the_metrics_describe_the_lab() {
    let _machine = shared_machine();
    let run = live("links: [[a, b], [b, c]]\nflows: [{name: 'say \"\\n\"', from: a, to: c, rate: 10kbit}]")
        .converged();
    let api = Api::of(&run);
    let state = api.json("state");
    assert_eq!([&state["format"], &state["lab"]["nodes"][2]["name"]], [&json!(1), &json!("c")]);
    eventually("the path was known", || {
        (api.json("path?from=c&to=a")["ipv4"]["nodes"] == json!([2, 1, 0])).then_some(())
    });
    assert_eq!(api.json("path?from=c&to=a&at=0")["ipv4"]["outcome"], "no_route");
    for (route, status) in [
        ("path?from=a&to=z", 404),
        ("node?name=z", 404),
        ("series?link=2", 404),
        ("state?at=-1", 400),
        ("faults?at=NaN", 400),
    ] {
        assert_eq!(http().get(api.url(route)).call().unwrap().status(), status, "{route}");
    }

    let wanted = [
        "# TYPE meshbed_route_changes_total counter\n",
        "\nmeshbed_pairs_delivered 6\n",
        "\nmeshbed_node_up{node=\"b\"} 1\n",
        "\nmeshbed_link_cost{link=\"1\",from=\"c\",to=\"b\"} ",
        r#"meshbed_flow_received_bytes_total{flow="say \"\\n\""} "#,
    ];
    eventually("every metric was there", || {
        let text = http()
            .get(format!("{}/metrics", api.origin))
            .call()
            .unwrap()
            .body_mut()
            .read_to_string()
            .unwrap();
        wanted.iter().all(|line| text.contains(line)).then_some(())
    });
}
