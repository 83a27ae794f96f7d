//! What every source delivers.

use std::sync::Arc;

use num_complex::Complex32;

use crate::Cu8;

/// Consecutive samples. A clone shares them.
#[derive(Clone, Debug, PartialEq)]
pub enum Samples {
    Cu8(Arc<Vec<Cu8>>),
    Cf32(Arc<Vec<Complex32>>),
    Audio(Arc<Vec<f32>>),
    /// This many samples were lost. They still take their time.
    Gap(u64),
}

impl Samples {
    pub fn count(&self) -> u64 {
        match self {
            Self::Cu8(samples) => samples.len() as u64,
            Self::Cf32(samples) => samples.len() as u64,
            Self::Audio(samples) => samples.len() as u64,
            Self::Gap(count) => *count,
        }
    }

    pub fn size_bytes(&self) -> usize {
        match self {
            Self::Cu8(samples) => size_of_val(samples.as_slice()),
            Self::Cf32(samples) => size_of_val(samples.as_slice()),
            Self::Audio(samples) => size_of_val(samples.as_slice()),
            Self::Gap(_) => 0,
        }
    }
}

impl From<Vec<Cu8>> for Samples {
    fn from(samples: Vec<Cu8>) -> Self {
        Self::Cu8(Arc::new(samples))
    }
}

impl From<Vec<Complex32>> for Samples {
    fn from(samples: Vec<Complex32>) -> Self {
        Self::Cf32(Arc::new(samples))
    }
}

impl From<Vec<f32>> for Samples {
    fn from(samples: Vec<f32>) -> Self {
        Self::Audio(Arc::new(samples))
    }
}
