"""What the tests share: independent references, the network guard, and a stand-in for IBM's service."""
