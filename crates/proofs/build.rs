//! Rebuilds when a recipe is added or changed.

fn main() {
    println!("cargo::rerun-if-changed=recipes");
}
