//! The comparisons as an SVG chart: a dot for each ratio, on a band that shows its target.

use super::{Comparison, Report, Target};

const WIDTH: f64 = 960.0;
const TOP: f64 = 76.0;
const ROW: f64 = 26.0;
/// The ends of the axis, which is logarithmic and runs from a quarter to four times.
const LEFT: f64 = 440.0;
const RIGHT: f64 = 800.0;
const TICKS: [f64; 5] = [0.25, 0.5, 1.0, 2.0, 4.0];

impl Report {
    /// A picture of each ratio and its target, as a self-contained SVG file.
    pub fn chart(&self) -> String {
        let bottom = TOP + ROW * self.comparisons.len() as f64;
        let height = bottom + 16.0;
        let mut svg = format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13" fill="#222">
<rect width="100%" height="100%" fill="white"/>
<text x="16" y="26" font-size="16" font-weight="bold">BackRef against its baselines</text>
<text x="16" y="46">Each dot is a ratio of medians. It meets its target inside the green band.</text>
"##
        );
        for tick in TICKS {
            let (x, y) = (position(tick), TOP - 6.0);
            let colour = if tick == 1.0 { "#555" } else { "#ddd" };
            svg += &format!(
                r#"<path d="M{x} {TOP}V{bottom}" stroke="{colour}"/><text x="{x}" y="{y}" text-anchor="middle">{tick}×</text>
"#
            );
        }
        for (number, comparison) in self.comparisons.iter().enumerate() {
            svg += &row(comparison, TOP + ROW * (number as f64 + 0.5));
        }
        svg + "</svg>\n"
    }
}

fn position(ratio: f64) -> f64 {
    let share = (ratio.log2() / 4.0 + 0.5).clamp(0.0, 1.0);
    (LEFT + share * (RIGHT - LEFT)).round()
}

fn row(comparison: &Comparison, y: f64) -> String {
    let Comparison { ratio, target, .. } = *comparison;
    let (from, to) = match target {
        Target::AtMost(bound) => (LEFT, position(bound)),
        Target::AtLeast(bound) => (position(bound), RIGHT),
    };
    let (colour, verdict) = if comparison.met {
        ("#17692f", "met")
    } else {
        ("#b3261e", "missed")
    };
    let [work, against] = [&*comparison.work, comparison.against]
        .map(|text| text.replace('&', "&amp;").replace('<', "&lt;"));
    let (dot, after) = (position(ratio), RIGHT + 16.0);
    format!(
        r##"<g transform="translate(0 {y})">
<text x="16" y="4">{work} <tspan fill="#666">/ {against}</tspan></text>
<path d="M{from} 0H{to}" stroke="#2e9e4f" stroke-opacity="0.25" stroke-width="16"/>
<circle cx="{dot}" r="5" fill="{colour}"/>
<text x="{after}" y="4" fill="{colour}">{ratio:.3}×: {verdict}</text>
</g>
"##
    )
}
