"""`jaxev.attribute`, at one site and on a grid."""
