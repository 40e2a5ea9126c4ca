//! Working the dashboard as a user would.

use std::ops::Deref;

use crate::support::browser::Browser;
use crate::support::{Run, until};

pub(super) struct Page(Browser);

impl Deref for Page {
    type Target = Browser;

    fn deref(&self) -> &Browser {
        &self.0
    }
}

impl Page {
    pub(super) fn of(run: &Run) -> Self {
        Self::open(&run.printed("dashboard: "))
    }

    pub(super) fn open(url: &str) -> Self {
        let page = Self(Browser::open(url));
        until("the map was drawn", || page.eval("return map.pixels.length > 0") == true);
        page
    }

    #[track_caller]
    pub(super) fn wait_until(&self, selector: &str, part: &str) {
        until(&format!("{selector} held `{part}`"), || self.text(selector).contains(part));
    }

    /// Where a node is in the window.
    pub(super) fn place(&self, node: usize) -> [f64; 2] {
        let script = "const {x, y} = map.canvas.getBoundingClientRect(); return [x + at[0], y + at[1]]";
        serde_json::from_value(self.eval(&format!("const at = map.pixels[{node}]; {script}"))).unwrap()
    }

    pub(super) fn click_node(&self, node: usize) {
        self.mouse(&[self.place(node)]);
    }

    pub(super) fn click_link(&self, a: usize, b: usize) {
        let [a, b] = [a, b].map(|node| self.place(node));
        self.mouse(&[[0, 1].map(|axis| a[axis].midpoint(b[axis]))]);
    }

    /// Whether the canvas has the colour of the chosen path on the way from one node to another.
    pub(super) fn shows_hop(&self, from: usize, to: usize) -> bool {
        let script = "
            const [x, y] = [0, 1].map((axis) => 0.65 * a[axis] + 0.35 * b[axis]);
            const ink = getComputedStyle(document.documentElement).getPropertyValue('--there').trim();
            const pixels = new DataView(map.pen.getImageData(x - 10, y - 10, 20, 20).data.buffer);
            return [...Array(400).keys()].some((n) => pixels.getUint32(4 * n) >>> 8 === parseInt(ink.slice(1), 16))";
        self.eval(&format!("const [a, b] = [map.pixels[{from}], map.pixels[{to}]]; {script}")) == true
    }

    /// The time that is shown.
    pub(super) fn time(&self) -> f64 {
        self.eval("return map.view.state.t").as_f64().unwrap()
    }

    /// Puts the scrubber on a time that is finer than its pixels.
    pub(super) fn scrub(&self, time: f64) {
        let script = "const scrubber = document.getElementById('scrubber');";
        self.eval(&format!("{script} scrubber.value = {time}; scrubber.dispatchEvent(new Event('input'))"));
        until("the page showed that time", || self.time() == time);
    }
}
