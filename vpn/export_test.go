package vpn

// CheckNetwork is for tests that import what imports this package.
var CheckNetwork = checkNetwork
