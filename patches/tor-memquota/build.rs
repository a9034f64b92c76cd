fn main() {
    arti_patcher::build().unwrap();
}
