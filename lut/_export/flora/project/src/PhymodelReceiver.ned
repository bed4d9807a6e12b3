// FLoRa's radios, with phymodel's radio in place of their sensitivity cut and collision matrix.
// Select them in the .ini file:
//
//   **.LoRaGWNic.radio.typename = "PhymodelGatewayRadio"
//   **.LoRaNic.radio.typename = "PhymodelNodeRadio"

import flora.LoRa.LoRaGWRadio;
import flora.LoRa.LoRaRadio;
import flora.LoRaPhy.LoRaReceiver;

@namespace(phymodel_flora);

// The parameters are the arguments of phymodel's GatewayRadio.
module PhymodelReceiver extends LoRaReceiver
{
    parameters:
        // A file is sought in the working folder, beside the .ini file, beside this file, and in
        // the folders of the NED path, in that order.
        string tables = default("phymodel.tables");
        string model = default("sx1301");  // a receiver's name, or a .csv file from `lut chip`
        double takeoverSymbols = default(5);
        bool decoding = default(true);
        double phaseStd @unit(rad) = default(0rad);
        double noiseFigure @unit(dB) = default(6dB);
        double detectionMargin @unit(dB) = default(6dB);
}

module PhymodelGatewayReceiver extends PhymodelReceiver
{
    parameters:
        // If it is empty, a chip has "single", and the other receivers have "ideal".
        string synchronisation @enum("", "ideal", "single", "parallel") = default("");
        // With -1, the receiver has its own number of them.
        int demodulators = default(-1);
        int extraDemodulators = default(-1);
        @class(GatewayReceiver);
}

module PhymodelNodeReceiver extends PhymodelReceiver
{
    parameters:
        @class(NodeReceiver);
}

// FLoRa's interfaces fix the receiver's type, and only the radio between them can overrule that.
module PhymodelGatewayRadio extends LoRaGWRadio
{
    parameters:
        receiver.typename = "PhymodelGatewayReceiver";
}

module PhymodelNodeRadio extends LoRaRadio
{
    parameters:
        receiver.typename = "PhymodelNodeReceiver";
}
