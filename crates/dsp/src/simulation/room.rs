//! The way from a loudspeaker to a microphone: one strong reflection, then decaying noise (Polack's model).

use num_complex::Complex32;

use crate::fft::Transform;

pub struct Room {
    /// How long the reverberation takes to fall by 60 dB.
    pub reverberation_s: f64,
    /// The direct sound's power over the reverberation's.
    pub direct_db: f32,
    pub seed: u64,
}

impl Room {
    pub fn hear(&self, audio: &[f32], rate_hz: f64) -> Vec<f32> {
        let response = self.response(rate_hz);
        let transform = Transform::new((audio.len() + response.len()).next_power_of_two());
        let spectrum = |samples: &[f32]| {
            transform.spectrum(&samples.iter().map(Complex32::from).collect::<Vec<_>>())
        };
        let heard = transform.convolution(spectrum(audio), &spectrum(&response));
        heard[..audio.len()].iter().map(|z| z.re).collect()
    }

    fn response(&self, rate_hz: f64) -> Vec<f32> {
        let mut random = fastrand::Rng::with_seed(self.seed);
        let length = (self.reverberation_s * rate_hz) as usize;
        let decayed = |n| (random.f32() - 0.5) * 1e-3f32.powf(n as f32 / length as f32);
        let mut response: Vec<f32> = (0..length).map(decayed).collect();
        let power: f32 = response.iter().map(|tap| tap * tap).sum();
        let gain = (10f32.powf(-self.direct_db / 10.0) / power).sqrt();
        response.iter_mut().for_each(|tap| *tap *= gain);
        response[0] = 1.0;
        response[((0.0007 + 0.002 * random.f64()) * rate_hz) as usize] += 0.3;
        response
    }
}
