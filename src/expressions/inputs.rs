//! Which of an index's fields a compiled expression reads.

use ubtree_core::compute::Operand;
use ubtree_core::schema::FieldSet;

use super::Compiled;
use crate::columns::Layout;

impl Compiled {
    /// The fields that a batch must have for one operand, with those of the calls that stand in
    /// for kernels that decline.
    pub fn fields_of(&self, operand: Operand, layout: &Layout) -> FieldSet {
        let steps = self.program.operations();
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
            open.extend(steps[number].operands());
            if let Some(call) = steps[number].call() {
                for &column in &self.calls[call.function].columns {
                    fields |= layout.columns[column].field_set();
                }
            }
        }
        fields
    }
}
