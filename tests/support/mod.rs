//! What the Rust tests share.

use tomostep::Session;

pub fn image(session: &mut Session) -> Vec<f32> {
    let mut image = vec![0.0; session.shape().unwrap().iter().product()];
    session.read_image(&mut image).unwrap();
    image
}
