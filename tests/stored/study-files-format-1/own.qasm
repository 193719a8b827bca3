OPENQASM 2.0;
include "qelib1.inc";
gate swap a,b { cx a,b; h a; }
qreg q[2];
ry(0.4) q[0];
rx(1.1) q[1];
swap q[0],q[1];
