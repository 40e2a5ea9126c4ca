//! The lab file's top level. `docs/lab-file.md` is its manual.

mod channels;
mod churn;
mod expect;
mod flows;
mod generate;
mod mobility;
mod schedule;
mod topology;

use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use self::mobility::Mobility;
use crate::graph::Graph;
use crate::units::Quantity::{Boolean, Integer, Time};
use crate::{
    Action, Family, Observer, Override, Plan, Problem, Problems, Purpose, Routing, container, units,
};
use meshbed_config::document::{Document, Item, Shape, Source, key};
use meshbed_config::format::{check_format, format_key};
use meshbed_config::routing::Choice;

pub(crate) static SHAPE: LazyLock<Shape> = LazyLock::new(|| {
    let keys = [
        format_key(),
        key("name", Shape::Text, "Any one line of text. Default: the file's name"),
        key("seed", Integer, "Decides every random choice. Default: 1"),
        key(
            "duration",
            Shape::unless("none", Time),
            "How long it runs. Default: none, which is until Ctrl-C",
        ),
        key("cut-short", Boolean, "Allows times after the end of the run, as --duration does"),
        key(
            "families",
            Shape::list(Shape::keyword(Family::WORDS)),
            "Which addresses nodes get, and are judged by. Default: both",
        ),
        key("routing", Routing::shape(), "What nodes run: a protocol, or a mapping with its parameters"),
        key(
            "nodes",
            topology::nodes(),
            "Names, or a mapping from names to settings. Default: those that links name",
        ),
        key("links", topology::links(), "Each is [a, b], or a mapping with `endpoints` and settings"),
        key("link-defaults", topology::link_defaults(), "The settings of links that have none of their own"),
        key("channels", channels::shape(), "Radio channels, by name"),
        key("mobility", mobility::of_lab(), "How nodes move that have no word of their own"),
        key("generate", generate::shape(), "A topology of nodes n1 to nN"),
        key("import", Shape::Text, "Another tool's topology, as a path from this file's folder"),
        key("stagger", Time, "Each daemon starts at a random time up to this"),
        key("observe", Shape::keyword(Observer::WORDS), "What the lab is judged by. Default: auto"),
        key(
            "observe-interval",
            Shape::unless("off", Time),
            "A simulation judges routes, and a real run probes each pair, only this often",
        ),
        key("flows", Shape::list(flows::shape()), "Traffic that meshbed sends and measures"),
        key("churn", churn::shape(), "Random failures"),
        key("events", schedule::events(), "What happens, and when"),
        key("expect", expect::shape(), "What should be true"),
    ];
    Shape::fields(keys.into_iter().chain(container::shared_keys()))
});

pub(crate) fn read(source: Source, path: &Path, overrides: &[Override]) -> Result<Plan, Problems> {
    // Another tool's file is a lab that says nothing but `import`, so it can never run a command.
    if let Some(topology) = meshbed_import::read(&source, SHAPE.keys()).transpose()? {
        let document = Document::empty(source, overrides)?;
        return document.finish(plan(document.root(&SHAPE), path, Some(topology.into())));
    }
    let document = Document::parse(source.clone(), overrides);
    document.and_then(|document| document.finish(plan(document.root(&SHAPE), path, None))).map_err(
        |mut problems| {
            problems.0.splice(..0, no_break_space(&source));
            problems
        },
    )
}

/// Text from a web page can have one where YAML needs a space. Nobody sees it, and it causes mistakes elsewhere.
fn no_break_space(source: &Source) -> Option<Problem> {
    let mut found = source.text.match_indices('\u{a0}').map(|(offset, _)| offset);
    let offset =
        found.find(|&offset| source.text[..offset].trim_end_matches(' ').ends_with(['\n', ':', '-']))?;
    Some(
        source.problem_at(offset, "this is a no-break space, which YAML takes for a letter; use a plain one"),
    )
}

fn plan(root: Item<'_>, path: &Path, imported: Option<Graph>) -> Option<Plan> {
    root.ensure(root.is_map(), "this is not a lab file, nor a topology that can be imported")?;
    let fields = root.fields();
    check_format(&fields)?;
    let seed = fields.parse("seed", |text| units::integer(text, 0..=u64::MAX)).unwrap_or(1);
    let duration = fields.parse("duration", |text| units::unless("none", text, units::duration)).flatten();
    if let Some(item) = fields.get("duration") {
        item.ensure(
            duration != Some(Duration::ZERO),
            "`duration` must be more than 0; leave it out to run until Ctrl-C",
        );
    }

    let partial = || Some(Graph::partial());
    let base = match (imported, fields.get("generate"), fields.get("import")) {
        (Some(graph), ..) => {
            fields.forbid(&["generate", "import"], "an imported file");
            Some(graph)
        }
        (None, Some(_), Some(item)) => item.reject("give `generate` or `import`, not both").or_else(partial),
        (None, Some(item), None) => generate::read(item, Purpose::Topology.seed(seed)).or_else(partial),
        (None, None, Some(item)) => import_file(item, path).or_else(partial),
        (None, None, None) => None,
    };
    let made_wires = base.as_ref().map_or(0, |graph| graph.links.len());
    let mut graph = topology::read(
        &fields,
        base,
        Mobility::read(&fields, path).unwrap_or(Mobility::Unknown),
        path.parent().unwrap_or(path),
    )?;
    let families = Family::both_or(fields.get("families").and_then(only_family));
    graph.nodes.iter_mut().for_each(|node| node.families = families);
    mobility::scatter(&mut graph.nodes, seed);
    let made_wires = graph.links[..made_wires].iter().any(|link| link.settings.channel.is_none());
    let mobile = schedule::mobile_nodes(&fields, &graph);
    graph.is_partial |= channels::read(&fields, &mut graph, &mobile, seed).is_none();
    if made_wires && !graph.channels.is_empty() {
        let channel = &graph.channels[0].name;
        graph.notes.push(format!(
            "generated and imported links are wires; `link-defaults: {{channel: {channel}}}` puts them on the air"
        ));
    }
    let reader = schedule::Reader::new(&fields, &graph, duration);
    let flows = flows::read(&fields, &reader);
    let mut events = reader.events(&fields);
    events.append(&mut churn::read(&fields, &reader, duration, seed));
    events.sort_by_key(|event| event.at);
    let expectations = reader.expectations(&fields, &flows);
    let stagger = fields.get("stagger").and_then(|item| reader.time(item)).unwrap_or_default();
    let observe = fields.get("observe").and_then(|item| item.keyword(Observer::WORDS)).flatten();
    let observe_interval = fields.parse("observe-interval", |text| {
        units::unless("off", text, |text| {
            units::duration_in(text, Duration::from_millis(10)..=Duration::from_secs(3600))
        })
    });
    let name = fields.parse("name", one_line).unwrap_or_else(|| default_name(path));
    if graph.is_partial || graph.is_too_large() {
        return None;
    }
    let mut plan = Plan {
        observe,
        observe_interval: observe_interval.flatten(),
        name,
        seed,
        duration,
        stagger,
        flows,
        events,
        expectations,
        ..graph.into_plan()
    };
    if let Err(problem) = plan.adopt_hosts() {
        fields.get("nodes").or(fields.get("routing")).unwrap_or(root).reject::<()>(problem);
    }
    schedule::note_what_is_cut_off(&mut plan);
    plan.note_what_probes_miss();
    crate::routing::note_limits_of_foreign_daemons(&mut plan);
    Some(plan)
}

/// Reads `families`, and gives `None` if it names both.
fn only_family(item: Item<'_>) -> Option<Family> {
    item.ensure(item.count() > 0, "`families` is a list: [ipv4], [ipv6] or [ipv4, ipv6]")?;
    let families: Vec<_> = item.list().into_iter().filter_map(|one| one.keyword(Family::WORDS)).collect();
    families.first().copied().filter(|first| families.iter().all(|family| family == first))
}

pub(crate) fn read_action(source: Source, plan: &Plan) -> Result<Action, Problems> {
    let (document, graph) = (Document::parse(source, &[])?, Graph::of(plan));
    document.finish(
        schedule::Reader::timeless(&graph).action(&document.root(&schedule::untimed_event()).fields()),
    )
}

fn import_file(item: Item<'_>, lab: &Path) -> Option<Graph> {
    let path = lab.parent().unwrap_or(lab).join(item.text()?);
    match Source::read(&path).map(|source| meshbed_import::read(&source, SHAPE.keys())) {
        Ok(Some(Ok(topology))) => Some(topology.into()),
        Ok(Some(Err(problem))) => item.reject_elsewhere(problem),
        Ok(None) => item.reject(format!("{} is not {}", path.display(), meshbed_import::format_names())),
        Err(problem) => item.reject(problem.to_string()),
    }
}

fn one_line(text: &str) -> Result<String, String> {
    if text.contains(char::is_control) { Err("a name is one line of text".into()) } else { Ok(text.into()) }
}

fn default_name(path: &Path) -> String {
    let file = path.file_name().unwrap_or_default().to_string_lossy();
    file.split('.')
        .find(|part| !part.trim().is_empty())
        .and_then(|stem| one_line(stem).ok())
        .unwrap_or("lab".into())
}
