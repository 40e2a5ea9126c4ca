//! Other tools' topologies: small ones written here, and the real ones in `MESHBED_CORPUS`.
#![allow(clippy::unwrap_used, reason = "test helpers")]

use std::path::Path;

use meshbed_model::{Plan, Problems};

#[path = "../../../node/protocols/src/testing/corpus.rs"]
mod corpus;

fn read(text: &str) -> Result<Plan, Problems> {
    Plan::parse(text, Path::new("map.x"), &[])
}

fn real(file: &str) -> Option<Plan> {
    corpus::topology(file).map(|path| Plan::load(&path, &[]).unwrap())
}

#[test]
fn real_files_have_their_known_counts_and_survive_as_lab_files() {
    for (file, nodes, links) in [
        ("ninux-roma.netjson.json", 147, 191),
        ("olsrd2.netjson.json", 8, 10),
        ("Abilene.graphml", 11, 14),
        ("Cogentco.graphml", 197, 243),
        ("freifunk-leipzig.meshnet-lab.json", 210, 413),
        ("freifunk-leipzig.meshviewer.json", 279, 330),
        ("olsrd.jsoninfo.json", 26, 45),
        ("olsrd.txtinfo.txt", 5, 5),
        ("frr01.clab.yml", 6, 6),
        ("node-filter.clab.yml", 4, 5),
    ] {
        let Some(plan) = real(file) else { return };
        assert_eq!((plan.nodes.len(), plan.links.len()), (nodes, links), "{file}");
        let again = read(&plan.to_yaml()).unwrap();
        assert_eq!((again.nodes, again.links), (plan.nodes, plan.links), "{file}");
    }
}

#[test]
fn distance_becomes_delay() {
    let Some(plan) = real("Abilene.graphml") else { return };
    assert_eq!((plan.nodes[0].name.as_str(), plan.nodes[0].label.as_deref()), ("New-York", Some("New York")));
    let to_chicago = plan.links.iter().find(|link| link.joins([0, 1])).unwrap();
    // 1,146 km.
    assert!(to_chicago.impairments[0].delay.as_micros().abs_diff(5730) < 10);
}

#[test]
fn netjson_costs_become_loss_and_ids_become_names() {
    let plan = read(
        r#"{"type": "NetworkGraph", "metric": "ETX", "nodes": [{"id": "10.1.1.1"}, {"id": 2, "label": "10 1 1 1"}],
            "links": [{"source": "10.1.1.1", "target": "2", "cost": 9}, {"source": 2, "target": "10.1.1.1", "cost": 4},
                      {"source": 2, "target": "$(reboot)", "cost": 4096}, {"source": 2, "target": 2, "cost": 1}]}"#,
    )
    .unwrap();
    assert_eq!(
        plan.nodes.iter().map(|node| &node.name).collect::<Vec<_>>(),
        ["10-1-1-1", "10-1-1-1-2", "reboot"]
    );
    assert_eq!(plan.links.iter().map(|link| link.impairments[1].loss.get()).collect::<Vec<_>>(), [0.5, 1.0]);
    assert!(plan.notes.contains(&"nodes that only links name, added: 1".into()), "{:?}", plan.notes);
}

#[test]
fn an_imported_file_cannot_run_commands() {
    let text = r#"{"type": "NetworkGraph", "nodes": [{"id": "a"}], "links": [], "events": [{"at": "0s", "node": "a", "run": "id"}]}"#;
    assert_eq!(read(text).unwrap().events, []);
}

#[test]
fn a_lab_file_imports_from_its_own_folder() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("g.xml"),
        "<graphml><graph><edge source='a' target='b'/></graph></graphml>",
    )
    .unwrap();
    let plan =
        Plan::parse("import: g.xml\nlink-defaults: {delay: 2ms}", &folder.path().join("lab.yaml"), &[])
            .unwrap();
    assert_eq!(plan.links[0].impairments[0].delay.as_millis(), 2);
}

#[test]
fn a_damaged_file_gets_its_line() {
    for (text, start) in [
        (
            "{\"type\": \"NetworkGraph\",\n\"nodes\": [{}]}",
            "map.x:2:12: not a valid NetJSON NetworkGraph: missing field `id`",
        ),
        ("<graphml>\n<node/></graphml>", "map.x:2:1: this element needs `id`"),
        ("<graphml>\n<node></graphml>", "map.x:2:7: not valid XML"),
        (
            "{\"links\": [\n{\"source\": 1, \"source_tq\": 7, \"target\": 2}]}",
            "map.x:2:28: not a valid meshnet-lab or meshviewer file: a link's quality",
        ),
        ("{\"links\": [\n{\"source\": 1, \"source_tq\": 1", "map.x:2:28: not a valid meshnet-lab"),
        ("{\"links\": [\n{\"source\": 1, \"source_tq\": NaN}]}", "map.x:2:28: not a valid meshnet-lab"),
        ("{\"topology\": [\n{\"lastHopIP\": \"a\",}]}", "map.x:2:19: not a valid olsrd jsoninfo"),
        ("Table: Topology\nDest. IP\na b 1", "map.x:3:1: expected a destination"),
        ("topology:\n  links: [{endpoints: [a]}]", "map.x:2:23: `endpoints` takes two"),
        ("from,to,delay\na,b,1ms\nb,c,10", "map.x:3:1: delay: "),
        ("My mesh\nfrom,to\n\n# c\nc", "map.x:5:1: a link needs two nodes"),
        ("<graphml>\n<node id='a'>", "map.x:2:14: not valid XML: it ends too early"),
        (
            "<!DOCTYPE g [<!ENTITY e 'x'>]>\n<graphml>&e;</graphml>",
            "map.x:2:10: not valid XML: unknown entity",
        ),
        ("from,to\na,b\nc", "map.x:3:1: a link needs two nodes"),
        ("one,other,loss\na,b,1%", "map.x:1:1: name the two columns"),
        ("<html/>", "map.x:1:1: this is XML, but not GraphML"),
    ] {
        let message = read(text).unwrap_err().to_string();
        assert!(message.starts_with(start), "{message}");
    }
}

/// Each link as its ends and the loss of what each sends.
fn links(text: &str) -> Vec<String> {
    let plan = read(text).unwrap();
    let show = |link: &meshbed_model::Link| {
        let ([a, b], [there, back]) =
            (link.ends.map(|node| &plan.nodes[node].name), link.impairments.map(|way| way.loss));
        format!("{a} {b} {there} {back}")
    };
    plan.links.iter().map(show).collect()
}

#[test]
fn a_collection_gives_its_first_graph() {
    let graph = |ends| format!(r#"{{"type": "NetworkGraph", "nodes": [], "links": [{ends}]}}"#);
    let [first, second] = [r#"{"source": 1, "target": 2}"#, r#"{"source": 3, "target": 4}"#].map(graph);
    let text = format!(
        r#"{{"type": "NetworkCollection", "collection": [{{"type": "NetworkRoutes"}}, {first}, {second}]}}"#
    );
    assert_eq!(links(&text), ["1 2 0% 0%"]);
}

#[test]
fn freifunk_qualities_become_loss_each_way_and_the_best_repeat_stays() {
    let text = r#"{"nodes": [{"id": 8, "name": "a", "x": 51, "y": 12}, {"id": "9", "name": "b", "x": 52, "y": 12}],
        "links": [{"source": "8", "target": 9, "source_tq": 0.5, "target_tq": 0.5},
                  {"source": 9, "target": 8, "source_tq": 0.9, "target_tq": 0.6}, {"source": 9, "target": "new"}]}"#;
    assert_eq!(links(text), ["a b 40% 10%", "b new 0% 0%"]);
    assert_eq!(read(&text.replace("0.9", "\"0.9\"").replace("51", "\"51\"")), read(text));
    // A degree of latitude is 111.2 km.
    assert_eq!(read(text).unwrap().links[0].impairments[0].delay.as_micros(), 556);
}

#[test]
fn olsrd_aliases_are_one_router_and_an_infinite_cost_is_a_dead_link() {
    let text = "HTTP/1.0 200 OK\r\n\r\nTable: Topology\r\nDest. IP\tLast hop IP\tLQ\tNLQ\tCost\r\nb\ta\t0.9\t0.6\t1.85\r\n\
                c\tb2\t1.000\t1.000\tINFINITE\r\n\r\nTable: MID\r\nIP address\tAliases\r\nb\tb1;b2\r\n";
    assert_eq!(links(text), ["a b 40% 10%", "b c 100% 100%"]);
    let json = r#"{"mid": [{"main": {"ipAddress": "b"}, "aliases": [{"ipAddress": "b2"}]}], "topology": [
        {"lastHopIP": "a", "destinationIP": "b2", "linkQuality": 0.9, "neighborLinkQuality": 0.6}]}"#;
    assert_eq!(links(json), ["a b 40% 10%"]);
}

#[test]
fn containerlab_gives_its_wiring_and_never_its_commands() {
    let text = "topology:\n  nodes: {a: {exec: [reboot], image: x}, b: }\n  links:
    - endpoints: ['a:e1', 'host:veth0']
    - {type: dummy, endpoint: {node: a, interface: d0}}
    - {type: veth, endpoints: [{node: a, interface: e2}, {node: b, interface: e1}]}";
    assert_eq!(links(text), ["a b 0% 0%"]);
    let plan = read(text).unwrap();
    assert!(plan.events.is_empty() && plan.nodes[0].container.is_none());
    assert!(plan.notes.contains(&"links that lead out of the lab, left out: 2".into()));
}

#[test]
fn an_edge_list_may_have_a_header_quotes_and_any_usual_delimiter() {
    assert_eq!(links("a,b\nb,c"), ["a b 0% 0%", "b c 0% 0%"]);
    assert!(read("a,b").unwrap().notes[0].contains("taken for a link"));
    assert_eq!(links("sep=;\nfrom;to;\na;b;"), ["a b 0% 0%"]);
    assert_eq!(
        links("# a map\nLoss;Target;Source\n0,5 %;b;\"x; y\"\n;c;b\n"),
        ["x-y b 0.5% 0.5%", "b c 0% 0%"]
    );
    assert_eq!(
        read("from\tto\trate\na\tb\t54Mbps").unwrap().links[0].impairments[1].rate.unwrap().0,
        54_000_000
    );
}

#[test]
fn an_edge_list_may_have_titles_above_its_header_and_units_below() {
    let clean = read("source,target,delay,loss\na,b,10ms,0.5%").unwrap();
    for text in [
        "Our mesh,,,\n,,,\nsource,target,delay,loss\na,b,10ms,0.5%",
        "Exported: May, 2024\n\nsource;target;delay;loss\na;b;10ms;0,5%",
        "Link,,Quality,\nsource,target,delay,loss\na,b,10ms,0.5%",
        "source,target,delay,loss\n,,(ms),%\na,b,10,0.5",
        ",source,target,delay,loss\n0,a,b,10ms,0.5%",
    ] {
        let plan = read(text).unwrap();
        assert_eq!((&plan.nodes, &plan.links), (&clean.nodes, &clean.links), "{text}");
    }
    assert_eq!(read("Our mesh\nfrom,to\na,b").unwrap().notes, ["lines above the header, left out: 1"]);
    assert_eq!(links("node2,node3\nnode1,node2"), ["node2 node3 0% 0%", "node1 node2 0% 0%"]);
}

#[test]
fn a_map_without_links_is_still_a_map() {
    for id in ["node_id", "id"] {
        let plan = read(&format!(r#"{{"nodes": [{{"{id}": "a"}}, {{"{id}": "b"}}], "links": []}}"#)).unwrap();
        assert_eq!((plan.nodes.len(), plan.links.len()), (2, 0));
    }
}

#[test]
fn graphml_may_have_prefixes_entities_nested_graphs_and_late_keys() {
    let plan = read(
        "<g:graphml xmlns:g='x'><g:edge source='a' target='b&amp;c'/>
         <g:node id='a'><graph><node id='b&#38;c'/></graph><data key='k'>R&amp;<![CDATA[D]]></data></g:node>
         <node id='a'><data key='k'>again</data></node><key id='k' attr.name='LABEL'/></g:graphml>",
    )
    .unwrap();
    let labels: Vec<_> = plan.nodes.iter().map(|node| node.label.as_deref()).collect();
    assert_eq!((labels, plan.links.len()), (vec![Some("R&D"), Some("b&c")], 1));
    assert!(plan.notes.contains(&"repeated nodes, merged: 1".into()));
}

#[test]
fn a_lab_file_is_never_taken_for_another_format() {
    for text in [
        r#"{"duration": "1s", "nodes": {"source": null, "source_tq": null, "lastHopIP": null}, "links": [["source", "source_tq"]]}"#,
        "{duration: 1s, links: [[a, b]]}",
        r#"{"duration": "1s", "nodes": ["id"], "links": []}"#,
        "duration: 1s\nnodes: [\n  from, to\n  ]",
        "# from,to\n--- # a, b\nduration: 1s\nlinks: [[a, b]]\nx-note:\n  topology: ring",
    ] {
        assert!(read(text).unwrap().duration.is_some(), "{text}");
    }
}

#[test]
fn exports_keep_odd_labels_as_text_and_can_be_read_again() {
    let plan = read(
        "nodes: {a: {label: '<a & \"b\"\\', location: [1, 2]}, b: }\nlinks: [{endpoints: [a, b], loss: 50%}]",
    )
    .unwrap();
    for text in [plan.to_netjson(), plan.to_graphml()] {
        let again = read(&text).unwrap();
        assert_eq!((&again.nodes[0].label, again.links.len()), (&plan.nodes[0].label, 1), "{text}");
    }
    assert_eq!(read(&plan.to_netjson()).unwrap().links[0].impairments, plan.links[0].impairments);
    assert_eq!(read(&plan.to_graphml()).unwrap().nodes[0].location, Some([1.0, 2.0]));
    assert_eq!(
        plan.to_dot(),
        "graph \"map\" {\n  \"a\" [label=\"<a & \\\"b\\\"\\\\\"];\n  \"b\";\n  \"a\" -- \"b\" [label=\"loss 50%\"];\n}"
    );
}

proptest::proptest! {
    #![proptest_config(proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn a_damaged_file_is_refused_or_survives_as_a_lab_file(
        sample in proptest::sample::select(&[
            r#"{"nodes": [{"node_id": "a", "location": {"latitude": 1, "longitude": 2}}], "links": [{"source": "a", "target": 2, "source_tq": 0.5}]}"#,
            r#"{"topology": [{"lastHopIP": "a", "destinationIP": "b", "linkQuality": 0.9, "neighborLinkQuality": 0.6}]}"#,
            "Table: Topology\nDest. IP\nb a 0.9 0.6 1.85\nTable: MID\nIP address\nb b1;b2",
            "topology:\n  nodes: {a: , b: }\n  links: [{endpoints: ['a:1', 'b:1']}]",
            "from,to,loss,delay\na,b,1%,2ms\n\"b\",c,,",
        ][..]),
        place: proptest::sample::Index,
        length in 0..4_usize,
        noise in "[-0-9a-z,;:\"\n{}é]{0,3}",
    ) {
        let (mut text, at) = (sample.to_owned(), place.index(sample.len()));
        text.replace_range(at..(at + length).min(sample.len()), &noise);
        match read(&text) {
            Ok(plan) => assert_eq!(read(&plan.to_yaml()).unwrap().links, plan.links),
            Err(problems) => assert!(problems.to_string().starts_with("map.x")),
        }
    }
}

#[test]
fn the_type_of_netjson_may_be_in_any_letter_case() {
    let text = r#"{"type": " networkgraph ", "metric": "ETX", "links": [{"source": "a", "target": "b", "cost": 4}]}"#;
    assert_eq!(links(text), ["a b 50% 50%"]);
}
