//! PostGIS's functions, and its distance.

use pgrx::pg_sys::Oid;

use super::Matcher;
use crate::columns::Kind;
use crate::columns::conditions::{Condition, Nearness, Refinement, strategy};
use crate::columns::spatial::{Space, Spatial};
use crate::planner::offers::IndexDefinition;
use crate::server::catalog;
use crate::server::function::is_true;
use crate::server::nodes::{Expr, FunctionCall, Shape};

fn spatial_column(index: &IndexDefinition, expression: Expr) -> Option<(usize, Spatial)> {
    for column in index.columns_of(expression) {
        if let Kind::Spatial(spatial) = *index.kind(column) {
            return Some((column, spatial));
        }
    }
    None
}

/// The indexed side and the origin of PostGIS's `<->`, with the sides either way round. For
/// geometry, `ST_Distance` is the same function.
pub fn spatial_distance_operands(
    index: &IndexDefinition,
    call: &FunctionCall,
) -> Option<(Nearness, Expr)> {
    let &[left, right] = &call.arguments[..] else {
        return None;
    };
    for (shape, origin) in [(left, right), (right, left)] {
        let Some((column, spatial)) = spatial_column(index, shape) else {
            continue;
        };
        let symbol: &[u8] = match spatial.space {
            Space::Plane => b"ST_Distance",
            Space::Sphere => b"geography_distance_knn",
        };
        if catalog::c_symbol(call.function)? == symbol && index.table().is_argument(origin) {
            let distance = call.function;
            return Some((Nearness::Spatial { column, distance }, origin));
        }
    }
    None
}

/// The name of a function that has PostGIS's planner support, which only a superuser can give it.
/// That support goes by the name too.
fn supported_name(function: Oid) -> Option<String> {
    if catalog::c_symbol(catalog::support_function(function))? != b"postgis_index_supportfn" {
        return None;
    }
    catalog::function_name(function)
}

/// PostGIS finds the function that grows a box by its name, which another user's may have.
fn is_expansion(expression: Expr) -> bool {
    let Shape::Call(call) = expression.shape() else {
        return false;
    };
    let symbol = catalog::c_symbol(call.function);
    matches!(
        symbol.as_deref(),
        Some(b"LWGEOM_expand" | b"geography_expand")
    )
}

impl Matcher<'_> {
    /// A function such as `ST_Intersects`. PostGIS says which comparison of boxes it implies, but
    /// only if it is asked about one of its own operator families.
    pub(super) fn spatial_function(
        &mut self,
        expression: Expr,
        call: &FunctionCall,
    ) -> Option<Condition> {
        let mut shapes = call.arguments.iter().enumerate().take(2);
        let (at, (column, spatial)) =
            shapes.find_map(|(at, &each)| Some((at, spatial_column(self.index, each)?)))?;
        let name = supported_name(call.function)?;
        if spatial.gist_family == Oid::INVALID {
            return None;
        }
        self.require_own_scan()?;
        let derived =
            self.index
                .info
                .derived_conditions((expression, call), at, column, spatial.gist_family);
        let Shape::Call(comparison) = derived.first()?.shape() else {
            return None;
        };
        let has_radius = call.arguments.len() > 2;
        if has_radius && !is_expansion(*comparison.arguments.get(1)?) {
            return None;
        }
        let Condition::Compare {
            column,
            mut operator,
            argument,
            ..
        } = self.comparison(&comparison, false)?
        else {
            return None;
        };
        // Some releases derive containment from ST_DFullyWithin, which loses rows on one side.
        if has_radius || (spatial.space == Space::Sphere && operator.strategy == strategy::OVERLAPS)
        {
            operator.strategy = strategy::NEARLY_OVERLAPS;
        }
        let refined = self.attempt(|matcher| {
            Some(Condition::Refined {
                column,
                strategy: operator.strategy,
                bounds: argument,
                function: matcher.refinement(&name, call, at, column)?,
            })
        });
        self.is_exact &=
            matches!(refined, Some(Condition::Refined { function, .. }) if function.is_exact());
        Some(refined.unwrap_or(Condition::Compare {
            column,
            operator,
            argument,
            is_array: false,
        }))
    }

    /// For a call whose argument number `at` is the column.
    fn refinement(
        &mut self,
        name: &str,
        call: &FunctionCall,
        at: usize,
        column: usize,
    ) -> Option<Refinement> {
        let Kind::Spatial(Spatial {
            space,
            holds_points: true,
            ..
        }) = *self.index.kind(column)
        else {
            return None;
        };
        let other = call.arguments[1 - at];
        let shape = self.argument(other)?;
        let refinement = match (space, name, at) {
            (Space::Plane, "st_intersects", _)
            | (Space::Plane, "st_within" | "st_coveredby", 0)
            | (Space::Plane, "st_contains" | "st_covers", 1) => Refinement::Inside { shape },
            (Space::Sphere, "st_intersects", _) => Refinement::Outside { shape },
            (_, "st_dwithin", _) => Refinement::Near {
                shape,
                radius: self.argument(*call.arguments.get(2)?)?,
                on_spheroid: match call.arguments.get(3).map(|flag| flag.shape()) {
                    None => true,
                    Some(Shape::Constant(Some(flag))) => is_true(flag),
                    Some(_) => return None,
                },
            },
            _ => return None,
        };
        refinement.may_suit(space, other).then_some(refinement)
    }
}
