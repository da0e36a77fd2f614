Positive Variable x; Integer Variable n; Variable profit;
Equations room, gain;
room.. x + n =L= 3.5;
gain.. profit =E= x*n;
Model lots /all/;
Solve lots using MINLP maximizing profit;
