//! The columns of a batch as one string, to hand to another node or another process.

use zerocopy::IntoBytes;

use crate::batch::written::{take, take_string, write_string};
use crate::batch::{Form, Limits, Vector};

/// A smaller tag is the scale of decimals.
const INTEGERS: u8 = 253;
const FLOATS: u8 = 254;
const BYTES: u8 = 255;

/// Replaces `out` by some columns of `count` entries each.
pub fn pack(columns: &[&Vector], count: usize, out: &mut Vec<u8>) {
    out.clear();
    out.extend((count as u32).to_ne_bytes());
    for column in columns {
        out.push(match column.form {
            Form::Integers => INTEGERS,
            Form::Floats => FLOATS,
            Form::Bytes => BYTES,
            Form::Decimals { scale } => scale,
        });
        write_string(column.nulls.as_bytes(), out);
        write_string(&column.display_scales, out);
        let dictionary = &column.dictionary;
        if column.form == Form::Bytes && dictionary.len() > count {
            // Each entry's own string is less to copy.
            let limits = [0, count as i64 - 1];
            (limits.into_iter().chain(0..count as i64))
                .for_each(|each| out.extend(each.as_bytes()));
            for (row, &value) in column.values.iter().enumerate() {
                match column.is_null(row) {
                    true => write_string(&[], out),
                    false => write_string(dictionary.get(value as usize), out),
                }
            }
        } else if column.form == Form::Bytes {
            out.extend([0, dictionary.len() as i64 - 1].as_bytes());
            out.extend(column.values.as_bytes());
            dictionary.iter().for_each(|each| write_string(each, out));
        } else {
            out.extend([column.limits.least, column.limits.greatest].as_bytes());
            out.extend(column.values.as_bytes());
        }
    }
}

/// Replaces `columns` by those that [`pack`] was given, and returns their number of entries.
pub fn unpack(mut bytes: &[u8], columns: &mut [Vector]) -> usize {
    let bytes = &mut bytes;
    let count = u32::from_ne_bytes(take(bytes)) as usize;
    for column in columns {
        column.reset(match take(bytes) {
            [INTEGERS] => Form::Integers,
            [FLOATS] => Form::Floats,
            [BYTES] => Form::Bytes,
            [scale] => Form::Decimals { scale },
        });
        (column.nulls).extend(take_string(bytes).iter().map(|&flag| flag != 0));
        column.display_scales.extend(take_string(bytes));
        let [least, greatest] = [(); 2].map(|()| i64::from_ne_bytes(take(bytes)));
        column.limits = Limits { least, greatest };
        let values = bytes.split_off(..count * size_of::<i64>());
        let (values, _) = values.expect("it was written whole").as_chunks();
        (column.values).extend(values.iter().map(|&value| i64::from_ne_bytes(value)));
        if column.form == Form::Bytes {
            for _ in 0..=greatest {
                column.dictionary.push(take_string(bytes));
            }
        }
    }
    count
}
