//! Binary input and output: a 16-bit count of dimensions, then each corner's float8s, all in
//! network byte order.

use pgrx::Internal;
use pgrx::prelude::*;

use super::{MAX_DIMENSIONS, UbBox, UbPoint};
use crate::server::report::raise;

fn send(corners: &[&[f64]]) -> Vec<u8> {
    let mut message = (corners[0].len() as u16).to_be_bytes().to_vec();
    message.extend(
        corners
            .iter()
            .copied()
            .flatten()
            .flat_map(|value| value.to_be_bytes()),
    );
    message
}

fn receive<const CORNERS: usize>(mut message: Internal) -> [UbPoint; CORNERS] {
    // SAFETY: the argument of a receive function is a StringInfo.
    let message = unsafe { message.get_mut::<pg_sys::StringInfoData>() };
    let message = message.expect("the function is strict");
    // SAFETY: the message is valid, and the server raises an ERROR if it is too short.
    let dimensions = unsafe { pg_sys::pq_getmsgint(message, 2) } as usize;
    if !(1..=MAX_DIMENSIONS).contains(&dimensions) {
        raise(
            PgSqlErrorCode::ERRCODE_INVALID_BINARY_REPRESENTATION,
            format!("invalid number of dimensions in external point or box: {dimensions}"),
            format!("The value starts with a 16-bit count from 1 to {MAX_DIMENSIONS}."),
        );
    }
    std::array::from_fn(|_| {
        // SAFETY: as above.
        UbPoint::new((0..dimensions).map(|_| unsafe { pg_sys::pq_getmsgfloat8(message) }))
    })
}

#[pg_extern(sql = false)]
fn ubpoint_send(point: UbPoint) -> Vec<u8> {
    send(&[point.coordinates()])
}

#[pg_extern(sql = false)]
fn ubpoint_recv(message: Internal) -> UbPoint {
    let [point] = receive(message);
    point
}

#[pg_extern(sql = false)]
fn ubbox_send(bounds: UbBox) -> Vec<u8> {
    send(&[bounds.low(), bounds.high()])
}

#[pg_extern(sql = false)]
fn ubbox_recv(message: Internal) -> UbBox {
    let [corner, opposite] = receive(message);
    UbBox::new(corner, opposite)
}
