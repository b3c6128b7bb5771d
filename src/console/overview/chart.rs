//! A bar chart of two stacked series, as the numbers that its SVG needs.

use jiff::Timestamp;

use crate::trail::Sums;

/// The drawing is this high, and each bar has one unit of its width.
pub const HEIGHT: f64 = 100.0;
/// A value that is not zero is drawn at least this high, so that one denial among thousands shows.
const LEAST_HEIGHT: f64 = 1.5;

pub struct Bar {
    pub title: String,
    /// These are the heights of the lower series and of the upper one.
    pub lower: f64,
    pub upper: f64,
}

pub struct Chart {
    pub id: &'static str,
    pub title: &'static str,
    pub legend: [&'static str; 2],
    pub highest: String,
    pub bars: Vec<Bar>,
}

/// What a chart shows of each bar's sums.
pub struct Series {
    pub id: &'static str,
    pub title: &'static str,
    pub legend: [&'static str; 2],
    pub values: fn(&Sums) -> [u64; 2],
    pub in_words: fn(u64) -> String,
}

impl Series {
    pub fn draw(self, bars: &[(Timestamp, Sums)]) -> Chart {
        let Self { id, title, legend: legend @ [lower_name, upper_name], values, in_words } = self;
        let totals = bars.iter().map(|(_, sums)| values(sums)).map(|[lower, upper]| lower.saturating_add(upper));
        let highest = totals.max().unwrap_or_default();
        let height = |value: u64| match value {
            0 => 0.0,
            _ => (value as f64 / highest as f64 * (HEIGHT - LEAST_HEIGHT)).max(LEAST_HEIGHT),
        };
        let bar = |(start, sums): &(Timestamp, Sums)| {
            let ([lower, upper], start) = (values(sums), start.strftime("%a %H:%M UTC"));
            let title = format!("From {start}: {} {lower_name}, {} {upper_name}", in_words(lower), in_words(upper));
            Bar { title, lower: height(lower), upper: height(upper) }
        };
        Chart { id, title, legend, highest: in_words(highest), bars: bars.iter().map(bar).collect() }
    }
}
