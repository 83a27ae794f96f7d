//! Between RGB and the levels that are sent.

use super::modes::Colours;

/// Which levels stand for black and white in the Robot and PD modes. The signal does not say.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ColourRange {
    /// Luma from 16 to 235, as MMSSTV and the ISS send it.
    #[default]
    Studio,
    /// All of 0 to 255, as QSSTV and pySSTV send it.
    Full,
}

/// BT.601.
const RED_IN_LUMA: f32 = 0.299;
const BLUE_IN_LUMA: f32 = 0.114;
const GREEN_IN_LUMA: f32 = 1.0 - RED_IN_LUMA - BLUE_IN_LUMA;
const RED_PER_CR: f32 = 2.0 * (1.0 - RED_IN_LUMA);
const BLUE_PER_CB: f32 = 2.0 * (1.0 - BLUE_IN_LUMA);
pub(super) const NEUTRAL: f32 = 128.0;

impl ColourRange {
    /// The level of black, and the levels per unit of luma and of chroma.
    fn scales(self) -> (f32, f32, f32) {
        match self {
            Self::Studio => (16.0, 219.0 / 255.0, 224.0 / 255.0),
            Self::Full => (0.0, 1.0, 1.0),
        }
    }

    /// The levels of a pixel in each of a mode's planes.
    pub(super) fn levels(self, colours: Colours, rgb: [f32; 3]) -> [f32; 3] {
        if colours == Colours::Rgb {
            return rgb;
        }
        let ([red, green, blue], (black, luma_scale, chroma_scale)) = (rgb, self.scales());
        let luma = RED_IN_LUMA * red + GREEN_IN_LUMA * green + BLUE_IN_LUMA * blue;
        [
            black + luma_scale * luma,
            NEUTRAL + chroma_scale * (red - luma) / RED_PER_CR,
            NEUTRAL + chroma_scale * (blue - luma) / BLUE_PER_CB,
        ]
    }

    pub(super) fn rgb(self, colours: Colours, levels: [f32; 3]) -> [f32; 3] {
        let (black, luma_scale, chroma_scale) = self.scales();
        let luma = (levels[0] - black) / luma_scale;
        match colours {
            Colours::Rgb => levels,
            Colours::Grey => [luma; 3],
            Colours::LumaChroma => {
                let red = luma + RED_PER_CR * (levels[1] - NEUTRAL) / chroma_scale;
                let blue = luma + BLUE_PER_CB * (levels[2] - NEUTRAL) / chroma_scale;
                [
                    red,
                    (luma - RED_IN_LUMA * red - BLUE_IN_LUMA * blue) / GREEN_IN_LUMA,
                    blue,
                ]
            }
        }
    }
}
