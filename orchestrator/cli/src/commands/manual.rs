//! `meshbed completions` and `meshbed man`

use std::io::Write;

use clap::Command;
use clap_mangen::Man;

use crate::failure::Outcome;

#[derive(clap::Args)]
pub(crate) struct Completions {
    /// The shell to print them for
    shell: clap_complete::Shell,
}

fn emit(text: &[u8]) -> Outcome {
    // A reader that has gone away is no error.
    std::io::stdout().write_all(text).ok();
    Ok(0.into())
}

pub(crate) fn completions(args: Completions, mut command: Command) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "meshbed", &mut script);
    emit(&script)
}

/// One page, with a section for each command.
pub(crate) fn man(command: Command) -> Outcome {
    let (mut command, mut page) = (command.disable_help_subcommand(true), Vec::new());
    command.build();
    let render = |page: &mut Vec<u8>| {
        let whole = Man::new(command.clone());
        whole.render_title(page)?;
        whole.render_name_section(page)?;
        whole.render_synopsis_section(page)?;
        whole.render_extra_section(page)?;
        for part in command.get_subcommands() {
            let (man, mut section) = (Man::new(part.clone()), Vec::new());
            man.render_synopsis_section(&mut section)?;
            man.render_description_section(&mut section)?;
            man.render_options_section(&mut section)?;
            writeln!(page, ".SH \"MESHBED {}\"", part.get_name().to_uppercase())?;
            let lines = String::from_utf8_lossy(&section);
            lines.lines().try_for_each(|line| {
                writeln!(page, "{}", if line.starts_with(".SH ") { ".PP" } else { line })
            })?;
        }
        std::io::Result::Ok(())
    };
    render(&mut page).map_err(anyhow::Error::from)?;
    emit(&page)
}
