//! Empty. `tor-netdoc` always depends on `tor-cell`, but uses it only to write onion services'
//! descriptors. The real one would bring Arti's runtime and settings into the page's build.
