//! How a frequency is received, for a satellite and for a watch alike.

use super::Downlink;
use super::flowgraph::{deviation_hz, is_shipped, load_flowgraph};
use super::reader::{Result, Section, Value};
use blocks::Chain;
use sstv::Mode;

/// `usual` is the shipped flowgraph to take if the section names none.
pub(super) fn read(section: &Section, frequency_hz: f64, usual: &str) -> Result<Downlink> {
    let (flowgraph, flowgraph_name) = match section.optional("flowgraph", flowgraph)? {
        Some(named) => named,
        None => (load_flowgraph(usual)?, usual.to_owned()),
    };
    Ok(Downlink {
        frequency_hz,
        flowgraph,
        flowgraph_name,
        mode: section.optional("mode", mode)?.flatten(),
        deviation_hz: section.optional("deviation_hz", deviation_hz)?,
    })
}

/// It is loaded here so that a mistake in it shows now, and not when the satellite rises.
fn flowgraph(value: &Value) -> Result<(Chain, String)> {
    let name = match value.text()? {
        path if path.contains(['/', '.']) => value.path()?.to_string_lossy().into_owned(),
        shipped if is_shipped(shipped) => shipped.to_owned(),
        unknown => {
            let fix = "write \"fm\", \"ssb\", \"lsb\", or the path of a flowgraph's .toml file";
            return Err(value.error(format!("there is no flowgraph `{unknown}`"), fix));
        }
    };
    let chain = load_flowgraph(&name).map_err(|error| match error.place.line {
        Some(_) => error,
        None => value.error(format!("{name}: {}", error.cause), error.fix),
    })?;
    if chain.takes_audio() {
        let cause = "this flowgraph takes audio, but a receiver gives IQ";
        return Err(value.error(cause, "use \"fm\", \"ssb\" or \"lsb\""));
    }
    Ok((chain, name))
}

fn mode(value: &Value) -> Result<Option<Mode>> {
    if let Ok(mode) = value.text()?.parse() {
        return Ok(Some(mode));
    }
    let modes = Mode::all().map(|mode| (mode.id(), Some(mode)));
    value.choice(&modes.chain([("auto", None)]).collect::<Vec<_>>())
}
