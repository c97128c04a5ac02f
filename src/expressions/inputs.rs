//! Which of an index's fields a compiled expression reads.

use ubtree_core::compute::{Operand, Step};
use ubtree_core::schema::FieldSet;

use super::Compiled;
use crate::columns::Layout;

impl Compiled {
    /// The fields that a batch must have for one operand, with those of the calls that stand in
    /// for kernels that decline.
    pub fn fields_of(&self, operand: Operand, layout: &Layout) -> FieldSet {
        let steps = self.program.steps();
        let (mut fields, mut open, mut is_seen) = (0, vec![operand], vec![false; steps.len()]);
        while let Some(operand) = open.pop() {
            let number = match operand {
                Operand::Field(field) => {
                    fields |= 1 << field;
                    continue;
                }
                Operand::Step(number) if is_seen[number] => continue,
                Operand::Step(number) => number,
            };
            is_seen[number] = true;
            match steps[number] {
                Step::Convert(_, input)
                | Step::Not(input)
                | Step::IsNull(input)
                | Step::IsTrue(input) => open.push(input),
                Step::Arithmetic { left, right, .. }
                | Step::Compare { left, right, .. }
                | Step::And(left, right)
                | Step::Or(left, right) => open.extend([left, right]),
                Step::Fallback { first, second } => open.extend([first, second]),
                Step::Choose {
                    condition,
                    then,
                    otherwise,
                } => open.extend([condition, then, otherwise]),
                Step::Call(ref call) => {
                    open.extend(call.when);
                    for &column in &self.calls[call.function].columns {
                        fields |= layout.columns[column].field_set();
                    }
                }
            }
        }
        fields
    }
}
