//! Other tools' topologies: small ones written here, and the real ones in `MESHBED_CORPUS`.
#![allow(clippy::unwrap_used, reason = "test helpers")]

use std::path::Path;

use meshbed_model::{Plan, Problems};

#[path = "../../cli/tests/labs/support/corpus.rs"]
mod corpus;

fn read(text: &str) -> Result<Plan, Problems> {
    Plan::parse(text, Path::new("map.x"), &[])
}

fn real(file: &str) -> Option<Plan> {
    corpus::topology(file).map(|path| Plan::load(&path, &[]).unwrap())
}

#[test]
fn real_files_have_their_known_counts_and_survive_as_lab_files() {
    for (file, nodes, links) in
        [("ninux-roma.netjson.json", 147, 191), ("Abilene.graphml", 11, 14), ("Cogentco.graphml", 197, 243)]
    {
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
        ("<html/>", "map.x:1:1: this is XML, but not GraphML"),
    ] {
        let message = read(text).unwrap_err().to_string();
        assert!(message.starts_with(start), "{message}");
    }
}
