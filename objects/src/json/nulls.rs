//! Finding the parts of a Rust value that JSON would turn into a wrong `null`.

use serde::Serialize;
use serde::ser::{self, Error as _, Serializer};
use serde_json::{Error, Result};

/// Refuses a float that is not finite, and a `Some` that would read as `None`.
pub(super) fn check(value: &(impl Serialize + ?Sized)) -> Result<()> {
    value.serialize(IsNull).map(drop)
}

/// A serializer that only says whether a value is written as `null`.
struct IsNull;

/// Methods for values that hold no other value, with their answer.
macro_rules! leaves {
    ($answer:literal: $($method:ident($($argument:ty),*))*) => {$(
        fn $method(self, $(_: $argument),*) -> Result<bool> {
            Ok($answer)
        }
    )*};
}

/// Methods that begin a compound value.
macro_rules! compounds {
    ($($name:ident: $method:ident($($argument:ty),*))*) => {$(
        type $name = Self;

        fn $method(self, $(_: $argument),*) -> Result<Self> {
            Ok(self)
        }
    )*};
}

impl Serializer for IsNull {
    type Ok = bool;
    type Error = Error;

    leaves! { true: serialize_none() serialize_unit() serialize_unit_struct(&str) }
    leaves! { false:
        serialize_bool(bool) serialize_char(char) serialize_str(&str) serialize_bytes(&[u8])
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64)
        serialize_i128(i128) serialize_u128(u128) serialize_unit_variant(&str, u32, &str)
    }
    compounds! {
        SerializeSeq: serialize_seq(Option<usize>)
        SerializeMap: serialize_map(Option<usize>)
        SerializeTuple: serialize_tuple(usize)
        SerializeStruct: serialize_struct(&str, usize)
        SerializeTupleStruct: serialize_tuple_struct(&str, usize)
        SerializeTupleVariant: serialize_tuple_variant(&str, u32, &str, usize)
        SerializeStructVariant: serialize_struct_variant(&str, u32, &str, usize)
    }

    fn serialize_f32(self, number: f32) -> Result<bool> {
        self.serialize_f64(number.into())
    }

    fn serialize_f64(self, number: f64) -> Result<bool> {
        if number.is_finite() {
            return Ok(false);
        }
        Err(Error::custom(format!("JSON has no number {number}")))
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<bool> {
        if value.serialize(self)? {
            return Err(Error::custom("`Some` of a null would come back as `None`"));
        }
        Ok(false)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, value: &T) -> Result<bool> {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        _: u32,
        _: &str,
        value: &T,
    ) -> Result<bool> {
        check(value).map(|()| false)
    }
}

/// The traits of compound values, whose methods each check one part.
macro_rules! parts {
    ($($name:ident: $($method:ident($($field:ty)?))*;)*) => {$(
        impl ser::$name for IsNull {
            type Ok = bool;
            type Error = Error;

            $(fn $method<T: Serialize + ?Sized>(&mut self, $(_: $field,)? part: &T) -> Result<()> {
                check(part)
            })*

            fn end(self) -> Result<bool> {
                Ok(false)
            }
        }
    )*};
}

parts! {
    SerializeSeq: serialize_element();
    SerializeMap: serialize_key() serialize_value();
    SerializeTuple: serialize_element();
    SerializeStruct: serialize_field(&str);
    SerializeTupleStruct: serialize_field();
    SerializeTupleVariant: serialize_field();
    SerializeStructVariant: serialize_field(&str);
}
