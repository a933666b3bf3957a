//! The plugin declares the shim's interface by hand, so that it builds without libclang. That must be what bindgen makes
//! of the header, with this PETSc.

use pipeflex::sys;
use quote::ToTokens;
use std::collections::BTreeMap;
use syn::visit_mut::{self, VisitMut};
use syn::{ForeignItem, Item};

/// Drops what does not reach the machine code: paths, attributes, and the names of parameters.
struct Plain;

impl VisitMut for Plain {
    fn visit_path_mut(&mut self, path: &mut syn::Path) {
        visit_mut::visit_path_mut(self, path);
        *path = path.segments.last().unwrap().clone().into();
    }

    fn visit_attributes_mut(&mut self, attributes: &mut Vec<syn::Attribute>) {
        attributes.retain(|attribute| attribute.path().is_ident("repr"));
    }

    fn visit_bare_fn_arg_mut(&mut self, argument: &mut syn::BareFnArg) {
        argument.name = None;
        visit_mut::visit_bare_fn_arg_mut(self, argument);
    }

    fn visit_pat_mut(&mut self, pattern: &mut syn::Pat) {
        *pattern = syn::parse_quote!(_);
    }

    fn visit_item_enum_mut(&mut self, item: &mut syn::ItemEnum) {
        for (k, variant) in item.variants.iter_mut().enumerate() {
            let number = syn::Index::from(k);
            variant.discriminant.get_or_insert((Default::default(), syn::parse_quote!(#number)));
        }
        visit_mut::visit_item_enum_mut(self, item);
    }
}

fn declarations(source: &str) -> BTreeMap<String, String> {
    let mut file = syn::parse_file(source).unwrap();
    Plain.visit_file_mut(&mut file);
    let entry = |name: &syn::Ident, item: &dyn ToTokens| {
        (name.to_string(), item.to_token_stream().to_string().replace([',', ' '], ""))
    };
    let function = |item: &ForeignItem| match item {
        ForeignItem::Fn(function) => entry(&function.sig.ident, &function.sig),
        _ => panic!("only functions are declared"),
    };
    let entries = file.items.iter().flat_map(|item| match item {
        Item::Const(item) => vec![entry(&item.ident, item)],
        Item::Enum(item) => vec![entry(&item.ident, item)],
        Item::Struct(item) => vec![entry(&item.ident, item)],
        Item::ForeignMod(block) => block.items.iter().map(function).collect(),
        _ => Vec::new(),
    });
    entries.collect()
}

#[test]
fn those_of_the_plugin_are_those_of_the_header() {
    let generated = declarations(include_str!(concat!(env!("OUT_DIR"), "/bridge.rs")));
    let written = declarations(include_str!("../petsc-plugin/src/bridge.rs"));
    assert!(written.len() > 50);
    for (name, declaration) in &written {
        assert_eq!(Some(declaration), generated.get(name));
    }

    // The types of PETSc that they name. The others are pointers.
    let _: (pipeflex_plugin::PetscErrorCode, pipeflex_plugin::Scalar) =
        (sys::PetscErrorCode::default(), sys::PetscScalar::default());
}
