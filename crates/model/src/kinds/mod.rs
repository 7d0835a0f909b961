//! The kinds of agent. Each has a file here that declares its fields and checks them.

/// The list of kinds: each one's file, here and in `devices`, and its struct. Hands it to the macro `$use`.
#[macro_export]
macro_rules! with_kinds {
    ($use:ident) => {
        $use! {
            generator: Generator,
            renewable: Renewable,
            load: Load,
            flexible_load: FlexibleLoad,
            storage: Storage,
            grid: Grid,
            converter: Converter,
            thermal_load: ThermalLoad,
        }
    };
}
use crate::Limits;
use crate::format::{
    Context, Declared, Faults, FieldTable, Fields, Object, Place, Value, WriteContext, values,
};
use crate::json::Json;
use crate::wording::some_of;

#[derive(Clone, Debug, PartialEq)]
pub struct Agent {
    pub id: String,
    /// An index into the case's `buses`.
    pub bus: usize,
    pub kind: Kind,
}

/// Lets a feature of one kind's own fields, such as a demand charge, pick out the agents that have them.
pub trait OfKind: 'static {
    fn of(kind: &Kind) -> Option<&Self>;
    fn of_mut(kind: &mut Kind) -> Option<&mut Self>;
}

type ReadKind = fn(&Object, &Context) -> Kind;

macro_rules! kinds {
    ($($file:ident: $kind:ident,)+) => {
        $(mod $file; pub use $file::*;)+

        #[derive(Clone, Debug, PartialEq)]
        pub enum Kind {
            $($kind($kind),)+
        }

        /// Each kind's name in the format, its fields and its reader.
        pub const KINDS: &[(&str, &FieldTable, ReadKind)] =
            &[$(($kind::KIND, $kind::TABLE, |object, context| Kind::$kind($kind::read_fields(object, context))),)+];

        impl Kind {
            /// The kind's name in the format.
            pub fn name(&self) -> &'static str {
                match self {
                    $(Self::$kind(_) => $kind::KIND,)+
                }
            }

            pub(crate) fn write_fields<'a>(&'a self, frame: WriteContext<'a>) -> Fields<'a> {
                match self {
                    $(Self::$kind(fields) => fields.write_fields(frame),)+
                }
            }
        }

        $(impl OfKind for $kind {
            fn of(kind: &Kind) -> Option<&Self> {
                if let Kind::$kind(fields) = kind { Some(fields) } else { None }
            }

            fn of_mut(kind: &mut Kind) -> Option<&mut Self> {
                if let Kind::$kind(fields) = kind { Some(fields) } else { None }
            }
        })+
    };
}
with_kinds!(kinds);

impl Agent {
    pub(crate) fn read(json: &Json, place: Place, context: &Context) -> Option<Self> {
        let place = place.owned_by("agent", json.get("id").and_then(Json::text));
        if !matches!(json, Json::Object(_)) {
            return place
                .refuse(format_args!("found {}; give an object with 'id' and 'kind'", json.describe()));
        }
        let (names, kind_place) = (KINDS.iter().map(|kind| kind.0), place.key("kind"));
        let Some(name) = json.get("kind") else {
            return kind_place.refuse(format_args!("this field is missing; give one of {}", some_of(names)));
        };
        let name = values::text(name, &kind_place)?;
        let Some((_, table, read)) = KINDS.iter().find(|kind| kind.0 == name) else {
            return kind_place.unknown("kind", name, names);
        };
        let object = Object::open(json, table, place)?;
        let bus = context.own_bus(&object, "the agent is");
        Some(Self { id: Value::read(&object, "id", context), bus, kind: read(&object, context) })
    }

    /// An agent of a microgrid without its data: each series that is not a constant is NaN.
    pub fn without_data(json: &serde_json::Value) -> Option<Self> {
        let json = Json::from_value(json, &Limits::NONE).ok()?;
        Self::read(&json, Faults::default().root(), &Context::default())
    }
}
