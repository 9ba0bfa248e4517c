"""Stock-and-flow models: equations as data, their diagrams, and XMILE."""
